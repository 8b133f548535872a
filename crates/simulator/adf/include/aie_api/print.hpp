// Printing vectors, accumulators and masks. It takes no simulated time.
#pragma once

#include "accum.hpp"
#include "mask.hpp"

namespace espalier::api {

template <class T>
void print_number(T value) {
  if constexpr (is_floating<T>) printf("%f", double(value));
  else printf("%lld", static_cast<long long>(value));
}

template <class T, class PrintPart>
void print_parts(T value, PrintPart print_part) {
  if constexpr (is_complex<T>) {
    printf("(");
    print_part(value.real);
    printf(" ");
    print_part(value.imag);
    printf(") ");
  } else {
    print_part(value);
    printf(" ");
  }
}

template <class T, unsigned N>
void print_lane(const aie::vector<T, N>& v, unsigned index) {
  print_parts(v.at(index), print_number<part_t<T>>);
}

/// Integer lanes come out in hexadecimal, at their true width.
template <class Tag, unsigned N>
void print_lane(const aie::accum<Tag, N>& acc, unsigned index) {
  print_parts(acc.lane[index], [](accum_part_t<Tag> part) {
    if constexpr (Tag::is_floating) {
      print_number(part);
    } else {
      printf("0x");
      for (int bit = accum_bits<Tag> - 8; bit >= 0; bit -= 8) printf("%02x", unsigned(part >> bit) & 0xff);
    }
  });
}

template <unsigned N>
void print_lane(const aie::mask<N>& mask, unsigned index) {
  printf("%d ", mask.test(index));
}

/// Rows after the first line up under it.
template <class Lanes>
__attribute__((noinline)) void print_rows(const Lanes& lanes, unsigned columns, bool end_lines, const char* prefix) {
  const int indent = prefix ? printf("%s", prefix) : 0;
  for (unsigned i = 0; i < Lanes::size(); ++i) {
    if (i > 0 && i % columns == 0) printf("%*s", indent, "");
    print_lane(lanes, i);
    if (end_lines && (i + 1) % columns == 0) printf("\n");
  }
}

}  // namespace espalier::api

namespace aie {

template <class Lanes>
  requires(Vector<Lanes> || Accum<Lanes> || Mask<Lanes>)
ESPALIER_INLINE void print(const Lanes& lanes, bool newline = false, const char* prefix = nullptr) {
  constexpr auto body = [](const Lanes& lanes, bool newline, const char* prefix) {
    detail::print_rows(lanes, Lanes::size(), newline, prefix);
  };
  detail::effect<detail::Unit::Free>(body, lanes, newline, prefix);
}

template <class Lanes>
  requires(Vector<Lanes> || Accum<Lanes>)
ESPALIER_INLINE void print_matrix(const Lanes& lanes, unsigned columns, const char* prefix = nullptr) {
  constexpr auto body = [](const Lanes& lanes, unsigned columns, const char* prefix) {
    detail::print_rows(lanes, std::max(columns, 1u), true, prefix);
  };
  detail::effect<detail::Unit::Free>(body, lanes, columns, prefix);
}

/// Prints each lane times 2^scale.
template <class T, unsigned N>
ESPALIER_INLINE void print_fixed(const vector<T, N>& v, int scale, bool newline = false, const char* prefix = nullptr) {
  constexpr auto body = [](const vector<T, N>& v, int scale, bool newline, const char* prefix) {
    printf("%s", prefix ? prefix : "");
    for (unsigned i = 0; i < N; ++i) {
      detail::print_parts(v.at(i), [&](double part) { detail::print_number(part * detail::power_of_two(scale)); });
    }
    if (newline) printf("\n");
  };
  detail::effect<detail::Unit::Free>(body, v, scale, newline, prefix);
}

}  // namespace aie
