// The shapes of matrix product that each device offers, as MxKxN.
#pragma once

#include "../types.hpp"

namespace espalier::api {

/// An element type as the tables see it: by width and by whether it is complex or floating, but not by sign.
enum class matrix_type { i4, i8, i16, i32, c16, c32, bf16, cbf16, f32, cf32, none };

template <class T>
inline constexpr matrix_type matrix_type_of = [] {
  if (is_floating<T> && part_bits<T> == 16) return is_complex<T> ? matrix_type::cbf16 : matrix_type::bf16;
  if (is_floating<T>) return is_complex<T> ? matrix_type::cf32 : matrix_type::f32;
  if (part_bits<T> > 32) return matrix_type::none;
  if (is_complex<T>) return part_bits<T> == 16 ? matrix_type::c16 : matrix_type::c32;
  return matrix_type(__builtin_ctz(bits_of<T> / 4));
}();

struct matrix_shapes {
  matrix_type a, b;
  unsigned char shapes[12][3];
};

inline constexpr auto mmul_shapes = [] {
  using enum matrix_type;
  return std::to_array<matrix_shapes>({
#if __AIE_ARCH__ == 10
      {i8, i8, {{4, 8, 4}, {4, 16, 4}, {8, 8, 4}, {2, 8, 8}, {4, 8, 8}, {1, 16, 8}, {2, 16, 8}, {4, 16, 8}}},
      {i16, i8, {{4, 4, 4}, {8, 4, 4}, {4, 8, 4}, {4, 4, 8}}},
      {i8, i16, {{4, 4, 8}, {4, 4, 4}, {8, 8, 1}}},
      {i16, i16, {{4, 4, 4}, {2, 4, 8}, {4, 4, 8}, {4, 2, 8}, {8, 8, 1}}},
      {i32, i16, {{2, 4, 8}, {4, 4, 4}, {4, 2, 4}, {2, 2, 4}, {2, 4, 4}, {4, 4, 2}, {2, 2, 8}}},
      {i16, i32, {{4, 2, 2}, {2, 4, 8}, {4, 4, 4}, {4, 4, 1}}},
      {i32, i32, {{2, 2, 2}, {2, 4, 2}, {2, 8, 2}, {2, 4, 4}, {4, 2, 2}, {4, 4, 2}, {4, 2, 4}, {4, 4, 1}}},
      {f32, f32, {{2, 2, 2}, {2, 4, 2}, {2, 8, 2}, {2, 4, 4}, {4, 2, 2}, {4, 4, 2}, {4, 2, 4}, {4, 4, 1}}},
      {i16, c16, {{4, 2, 2}, {2, 4, 8}, {4, 4, 4}, {4, 4, 1}}},
      {i16, c32, {{2, 4, 2}, {2, 4, 4}, {2, 8, 2}, {4, 4, 2}, {4, 4, 1}}},
      {c16, i16, {{2, 2, 4}, {2, 2, 8}, {2, 4, 4}, {2, 4, 8}, {4, 2, 4}, {4, 4, 2}, {4, 4, 4}}},
      {c16, c16, {{2, 2, 2}, {2, 4, 2}, {2, 8, 2}, {2, 4, 4}, {4, 2, 2}, {4, 4, 2}, {4, 2, 4}, {4, 4, 1}}},
      {c16, i32, {{2, 2, 2}, {2, 4, 2}, {2, 8, 2}, {2, 4, 4}, {4, 2, 2}, {4, 4, 2}, {4, 2, 4}, {4, 4, 1}}},
      {c16, c32, {{2, 2, 2}, {2, 4, 2}, {4, 2, 1}}},
      {i32, c16, {{2, 2, 2}, {2, 4, 2}, {2, 8, 2}, {2, 4, 4}, {4, 2, 2}, {4, 4, 2}, {4, 2, 4}, {4, 4, 1}}},
      {i32, c32, {{2, 2, 2}, {2, 4, 2}, {4, 2, 1}}},
      {c32, i16, {{2, 4, 2}, {2, 8, 2}, {2, 4, 4}, {4, 4, 2}}},
      {c32, c16, {{1, 2, 2}, {2, 2, 2}, {2, 4, 2}, {4, 4, 1}}},
      {c32, i32, {{1, 2, 2}, {2, 2, 2}, {2, 4, 2}, {4, 4, 1}}},
      {c32, c32, {{1, 2, 2}, {2, 2, 1}, {2, 2, 2}}},
      {f32, cf32, {{2, 2, 2}, {2, 4, 2}, {4, 2, 1}}},
      {cf32, f32, {{2, 2, 2}, {2, 4, 2}, {4, 4, 1}, {2, 4, 1}}},
      {cf32, cf32, {{2, 2, 2}, {2, 2, 4}, {2, 4, 2}, {4, 2, 2}, {4, 2, 1}}},
#else
      {i8, i4, {{4, 16, 8}, {8, 16, 8}, {4, 32, 8}}},
      {i8,
       i8,
       {{4, 8, 4},
        {4, 16, 4},
        {8, 8, 4},
        {2, 8, 8},
        {4, 8, 8},
        {8, 8, 8},
        {1, 16, 8},
        {2, 16, 8},
        {4, 16, 8},
        {8, 16, 8},
        {4, 16, 16}}},
      {i16, i8, {{4, 4, 4}, {8, 4, 4}, {4, 8, 4}, {4, 4, 8}, {8, 4, 8}, {2, 8, 8}, {2, 16, 8}, {4, 16, 8}}},
      {i8, i16, {{4, 4, 8}, {4, 4, 4}}},
      {i16, i16, {{4, 4, 4}, {2, 4, 8}, {4, 4, 8}, {4, 2, 8}, {8, 2, 8}, {8, 1, 8}, {2, 8, 8}, {4, 8, 8}, {2, 8, 16}}},
      {i32, i16, {{2, 4, 8}, {4, 4, 8}, {4, 4, 4}, {4, 2, 4}, {4, 1, 8}}},
      {i16, i32, {{2, 4, 8}, {4, 4, 4}}},
      {i32, i32, {{4, 2, 4}, {4, 4, 4}, {8, 2, 4}, {4, 1, 8}, {8, 1, 8}}},
      {bf16, bf16, {{4, 8, 4}, {8, 8, 4}, {4, 8, 8}, {8, 8, 8}, {4, 16, 4}, {4, 16, 8}, {8, 1, 8}}},
      {f32, f32, {{4, 8, 4}, {4, 1, 4}, {4, 1, 8}}},
      {c16, i16, {{2, 4, 8}, {4, 4, 4}}},
      {c16, c16, {{1, 4, 8}, {2, 4, 8}}},
      {c32, c16, {{1, 2, 4}, {1, 2, 8}, {2, 2, 8}, {1, 4, 8}, {2, 4, 8}}},
      {c32, c32, {{1, 2, 8}}},
      {bf16, cbf16, {{2, 8, 2}}},
      {cbf16, bf16, {{2, 8, 2}}},
      {cbf16, cbf16, {{2, 8, 2}}},
#endif
  });
}();

template <unsigned M, unsigned K, unsigned N, class A, class B>
inline constexpr bool device_has_mmul = [] {
  for (const matrix_shapes& row : mmul_shapes) {
    if (row.a != matrix_type_of<A> || row.b != matrix_type_of<B>) continue;
    for (const auto& [m, k, n] : row.shapes) {
      if (m == M && k == K && n == N) return true;
    }
  }
  return false;
}();

}  // namespace espalier::api
