// Seeded inputs and a check that reports every failing line.
#pragma once

#include <intrinsics/intrinsics.h>
#include <stdio.h>
#include <stdlib.h>

inline int checks, failures;

#define CHECK(...) \
  (++checks, (__VA_ARGS__) || (failures++ < 20 && printf("%s:%d: %s\n", __FILE__, __LINE__, #__VA_ARGS__)))
#define EACH(index, count) for (int index = 0; index < int(count); ++index)

extern "C" void espalier_fail(const char* message) noexcept { exit(puts(message)); }

inline int report() {
  printf("%d checks, %d failed\n", checks, failures);
  return failures != 0;
}

inline uint32 draw() {
  static uint64 state = 1;
  state = state * 6364136223846793005 + 1442695040888963407;
  return state >> 32;
}

/// Integers cover their whole range; floats are small integers, so that sums are exact in any order.
template <class V>
__attribute__((noinline)) V any() {
  V vector;
  using Part = espalier::part_t<std::remove_extent_t<decltype(V::lane)>>;
  EACH(i, sizeof(V) / sizeof(Part)) {
    reinterpret_cast<Part*>(&vector)[i] =
        espalier::is_floating<Part> ? Part(int(draw() % 31) - 15) : Part(int32(draw()));
  }
  return vector;
}

/// The model's only number type.
struct Exact {
  __int128 re, im;

  Exact() : re(0), im(0) {}
  Exact(__int128 re, __int128 im) : re(re), im(im) {}
  template <class T>
  Exact(T value) : re(espalier::real_part(value)), im(espalier::imag_part(value)) {}
  Exact conj() const { return {re, -im}; }
  friend Exact operator+(Exact a, Exact b) { return {a.re + b.re, a.im + b.im}; }
  friend Exact operator-(Exact a, Exact b) { return {a.re - b.re, a.im - b.im}; }
  friend Exact operator*(Exact a, Exact b) { return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
  friend bool operator==(Exact a, Exact b) { return a.re == b.re && a.im == b.im; }
};

template <class V>
Exact at(const V& vector, int index) {
  return vector.lane[unsigned(index) % V::lanes];
}

/// The sum of `term(k)` for k below `count`.
template <class Term>
Exact sum(int count, Term term) {
  Exact total;
  EACH(k, count) total = total + term(k);
  return total;
}

// Checks every lane `i` of a result against an expression, which may sum over `k`.
#define LANES(result, ...)                                      \
  do {                                                          \
    const auto got = result;                                    \
    EACH(i, got.lanes) CHECK(at(got, i) == Exact(__VA_ARGS__)); \
  } while (false)
#define SUM(count, ...) sum(count, [&](int k) { return __VA_ARGS__; })
