// The scalar unit's non-linear functions, and conversions between float and fixed point.
#pragma once

#include <espalier/core/elementary.hpp>

#include "operands.h"

#define ESPALIER_ELEMENTARY(name, ...)                                                                       \
  ESPALIER_INLINE float name(float value) {                                                                  \
    return espalier::cost::op<espalier::cost::Unit::Elementary>([](float x) { return __VA_ARGS__; }, value); \
  }
ESPALIER_ELEMENTARY(inv, 1 / x)
ESPALIER_ELEMENTARY(invsqrt, float(1 / __builtin_sqrt(x)))
ESPALIER_ELEMENTARY(_sqrtf, __builtin_sqrtf(x))
#undef ESPALIER_ELEMENTARY

ESPALIER_INLINE int float2fix(float value, int shift = 0) {
  const auto body = [](float value, int shift) { return espalier::float_to_fixed(value, shift); };
  return espalier::cost::op<espalier::cost::Unit::Elementary>(body, value, shift);
}

ESPALIER_INLINE float fix2float(int value, int shift = 0) {
  const auto body = [](int value, int shift) { return espalier::fixed_to_float(value, shift); };
  return espalier::cost::op<espalier::cost::Unit::Elementary>(body, value, shift);
}

template <class Part>
ESPALIER_INLINE cfloat fix2float(espalier::complex<Part> value, int shift = 0) {
  return {fix2float(value.real, shift), fix2float(value.imag, shift)};
}

template <unsigned N>
ESPALIER_INLINE auto float2fix(const espalier::native_vector<float, N>& vector, int shift = 0) {
  const auto body = [](const auto& vector, int shift) {
    espalier::native_vector<int32, N> fixed;
    for (unsigned i = 0; i < N; ++i) fixed.lane[i] = espalier::float_to_fixed(vector.lane[i], shift);
    return fixed;
  };
  return espalier::cost::op<espalier::cost::Unit::Elementary, N>(body, vector, shift);
}

template <class T, unsigned N>
ESPALIER_INLINE auto fix2float(const espalier::native_vector<T, N>& vector, int shift = 0) {
  const auto body = [](const auto& vector, int shift) {
    espalier::native_vector<float, N> floats;
    for (unsigned i = 0; i < N; ++i) floats.lane[i] = espalier::fixed_to_float(vector.lane[i], shift);
    return floats;
  };
  return espalier::cost::op<espalier::cost::Unit::Elementary, N>(body, vector, shift);
}

// The fixed-point forms take the binary points of their input and of their result.
ESPALIER_INLINE int inv(int value, int from, int to) { return float2fix(inv(fix2float(value, from)), to); }
ESPALIER_INLINE int invsqrt(int value, int from, int to) { return float2fix(invsqrt(fix2float(value, from)), to); }
ESPALIER_INLINE int sqrt(int value, int from, int to) { return float2fix(_sqrtf(fix2float(value, from)), to); }

/// Counts the leading bits that equal the sign, which for an unsigned number is 0.
template <espalier::intrinsics::Number T>
ESPALIER_INLINE constexpr unsigned clb(T value) {
  const uint64 magnitude = value < 0 ? ~value : value;
  constexpr unsigned bits = sizeof(T) == 8 ? 64 : 32;
  return magnitude == 0 ? bits : __builtin_clzll(magnitude) - (64 - bits);
}

#if __AIE_ARCH__ == 10
ESPALIER_INLINE cint16 sincos(unsigned phase) {
  const auto body = [](unsigned phase) { return espalier::sincos_q15(phase); };
  return espalier::cost::op<espalier::cost::Unit::Elementary>(body, phase);
}
#endif

// The device's compiler has these for scalars. With two type parameters they give way to std's and to a project's own.
template <espalier::intrinsics::Number A, espalier::intrinsics::Number B>
ESPALIER_INLINE constexpr std::common_type_t<A, B> max(const A& a, const B& b) {
  return a < b ? b : a;
}

template <espalier::intrinsics::Number A, espalier::intrinsics::Number B>
ESPALIER_INLINE constexpr std::common_type_t<A, B> min(const A& a, const B& b) {
  return b < a ? b : a;
}
