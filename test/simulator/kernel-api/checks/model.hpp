// A scalar model that shares no arithmetic with the headers under test: every lane is a pair of 128-bit integers.
#pragma once

#include <aie_api/aie.hpp>
#include <aie_api/utils.hpp>
#include <functional>

using Big = __int128;

struct Number {
  Big re = 0, im = 0;

  bool operator==(const Number&) const = default;
  Number operator+(Number o) const { return {re + o.re, im + o.im}; }
  Number operator-(Number o) const { return {re - o.re, im - o.im}; }
  Number operator*(Number o) const { return {re * o.re - im * o.im, re * o.im + im * o.re}; }
  Number conj() const { return {re, -im}; }
};

/// A register's lanes, and the range that they wrap to. Indices wrap too.
struct Lanes {
  Number values[256];
  int count, bits;
  bool is_signed;

  Number operator[](int i) const { return values[(i % count + count) % count]; }
};

inline int checks = 0, failures = 0;

__attribute__((noinline)) inline void check(bool holds, const char* what, int line) {
  ++checks;
  if (!holds && ++failures <= 20) printf("line %d: %s\n", line, what);
}
#define CHECK(...) check((__VA_ARGS__), #__VA_ARGS__, __LINE__)

inline Big wrap(Big value, int bits, bool is_signed) {
  const Big span = Big(1) << bits;
  value = (value % span + span) % span;
  return is_signed && value >= span / 2 ? value - span : value;
}

template <class T>
Number number(T value) {
  if constexpr (requires { value.real; }) return {number(value.real).re, number(value.imag).re};
  else if constexpr (std::is_same_v<T, bfloat16>) return {Big(float(value))};
  else return {Big(value)};
}

template <class Register>
__attribute__((noinline)) Lanes lanes(const Register& r) {
  Lanes out{{}, Register::size(), 100, true};
  for (int i = 0; i < out.count; ++i) {
    if constexpr (aie::Mask<Register>) out.values[i] = {r.test(i)};
    else if constexpr (aie::Vector<Register>) out.values[i] = number(r.at(i));
    else out.values[i] = number(r.lane[i]);
  }
  if constexpr (aie::Vector<Register>) {
    if (r.is_integral()) out.bits = r.type_bits() / (r.is_complex() ? 2 : 1), out.is_signed = r.is_signed();
  } else if constexpr (aie::Accum<Register>) {
    if (!r.is_floating_point()) out.bits = r.accum_bits();
  }
  for (Number& n : out.values) n = {wrap(n.re, out.bits, out.is_signed), wrap(n.im, out.bits, out.is_signed)};
  return out;
}

struct Model {
  const void* state;
  Number (*lane)(const void*, int);

  template <class F>
  Model(const F& f) : state(&f), lane([](const void* f, int i) { return Number{(*static_cast<const F*>(f))(i)}; }) {}
};

__attribute__((noinline)) inline void expect(const Lanes& got, Model model, const char* what, const char* where) {
  ++checks;
  for (int i = 0; i < got.count; ++i) {
    const Number exact = model.lane(model.state, i);
    const Number want{wrap(exact.re, got.bits, got.is_signed), wrap(exact.im, got.bits, got.is_signed)};
    if (got[i] == want) continue;
    if (++failures <= 20) {
      printf("%s: lane %d is (%lld, %lld), not (%lld, %lld), in %s\n", what, i, (long long)got[i].re,
             (long long)got[i].im, (long long)want.re, (long long)want.im, where);
    }
    return;
  }
}
/// Lane `i` of the result must be the model's value, wrapped to the result's width.
#define EXPECT(result, ...) expect(lanes(result), [&](int i) { return __VA_ARGS__; }, #result, __PRETTY_FUNCTION__)

inline Number sum_over(int count, Model term) {
  Number total;
  for (int k = 0; k < count; ++k) total = total + term.lane(term.state, k);
  return total;
}
#define SUM(k, count, ...) sum_over(count, [&](int k) { return __VA_ARGS__; })

inline uint64 random_bits() {
  static uint64 state = 1;
  state ^= state << 13, state ^= state >> 7, state ^= state << 17;
  return state;
}

/// Half of the integers are extremes. Floats are small whole numbers, whose sums are exact in any order.
__attribute__((noinline)) inline Big random_part(int bits, bool floating) {
  if (floating) return int(random_bits() % 15) - 7;
  const Big top = Big(1) << (bits - 1);
  const Big choices[] = {-top, -top, top - 1, -1};
  const unsigned choice = random_bits() % 8;
  return choice < 4 ? choices[choice] : wrap(Big(random_bits()) << 32 ^ random_bits(), 1 + random_bits() % bits, true);
}

template <class T>
T random_value(int bits = espalier::part_bits<T>) {
  if constexpr (espalier::is_complex<T>)
    return {random_value<espalier::part_t<T>>(bits), random_value<espalier::part_t<T>>(bits)};
  else if constexpr (espalier::is_floating<T>) return float(random_part(bits, true));
  else return T(random_part(bits, false));
}

template <class T, unsigned N>
__attribute__((noinline)) aie::vector<T, N> random_vector() {
  aie::vector<T, N> v;
  for (unsigned i = 0; i < N; ++i) v.put(i, random_value<T>());
  return v;
}

template <class Acc>
__attribute__((noinline)) Acc random_accum() {
  Acc acc;
  for (auto& lane : acc.lane) lane = random_value<std::remove_reference_t<decltype(lane)>>(Acc::accum_bits());
  return acc;
}

/// Enough draws for the extremes to meet each other.
#define FOR_DRAWS for (int draw = 0; draw < 40; ++draw)
