// The scalar unit's non-linear functions, and conversions between float and fixed point.
#pragma once

#include "operands.h"

// One lane of each, without a cost.
namespace espalier::elementary {

ESPALIER_INLINE double power_of_two(int exponent) { return __builtin_bit_cast(double, uint64(1023 + exponent) << 52); }

/// `value * 2^shift`, rounded to nearest even and saturated.
ESPALIER_INLINE int32 float2fix(float value, int shift) {
  const double scaled = __builtin_rint(value * power_of_two(shift));
  return scaled >= INT32_MAX ? INT32_MAX : scaled <= INT32_MIN ? INT32_MIN : scaled == scaled ? int32(scaled) : 0;
}

ESPALIER_INLINE float fix2float(int32 value, int shift) { return float(value * power_of_two(-shift)); }
ESPALIER_INLINE float inv(float value) { return 1 / value; }
ESPALIER_INLINE float sqrt(float value) { return __builtin_sqrtf(value); }
ESPALIER_INLINE float invsqrt(float value) { return float(1 / __builtin_sqrt(value)); }

/// The cosine and sine in Q1.15, of a phase whose upper 20 bits divide the circle.
inline cint16 sincos(uint32 phase) {
  const double angle = int32(phase & 0xfffff000) * (3.14159265358979323846 / 2147483648.0);
  const auto fixed = [](double value) { return int16(__builtin_fmin(__builtin_rint(value * 32768), 32767)); };
  return {fixed(__builtin_cos(angle)), fixed(__builtin_sin(angle))};
}

}  // namespace espalier::elementary

#define ESPALIER_ELEMENTARY(name, function)                                                       \
  ESPALIER_INLINE float name(float value) {                                                       \
    const auto body = [](float value) { return espalier::elementary::function(value); };          \
    return espalier::cost::op<espalier::cost::Unit::Elementary>(body, value);                     \
  }
ESPALIER_ELEMENTARY(inv, inv)
ESPALIER_ELEMENTARY(invsqrt, invsqrt)
ESPALIER_ELEMENTARY(_sqrtf, sqrt)
#undef ESPALIER_ELEMENTARY

ESPALIER_INLINE int float2fix(float value, int shift = 0) {
  const auto body = [](float value, int shift) { return espalier::elementary::float2fix(value, shift); };
  return espalier::cost::op<espalier::cost::Unit::Elementary>(body, value, shift);
}

ESPALIER_INLINE float fix2float(int value, int shift = 0) {
  const auto body = [](int value, int shift) { return espalier::elementary::fix2float(value, shift); };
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
    for (unsigned i = 0; i < N; ++i) fixed.lane[i] = espalier::elementary::float2fix(vector.lane[i], shift);
    return fixed;
  };
  return espalier::cost::op<espalier::cost::Unit::Elementary, N>(body, vector, shift);
}

template <class T, unsigned N>
ESPALIER_INLINE auto fix2float(const espalier::native_vector<T, N>& vector, int shift = 0) {
  const auto body = [](const auto& vector, int shift) {
    espalier::native_vector<float, N> floats;
    for (unsigned i = 0; i < N; ++i) floats.lane[i] = espalier::elementary::fix2float(vector.lane[i], shift);
    return floats;
  };
  return espalier::cost::op<espalier::cost::Unit::Elementary, N>(body, vector, shift);
}

// The fixed-point forms take the binary points of their input and of their result.
ESPALIER_INLINE int inv(int value, int from, int to) { return float2fix(inv(fix2float(value, from)), to); }
ESPALIER_INLINE int invsqrt(int value, int from, int to) { return float2fix(invsqrt(fix2float(value, from)), to); }
ESPALIER_INLINE int sqrt(int value, int from, int to) { return float2fix(_sqrtf(fix2float(value, from)), to); }

#if __AIE_ARCH__ == 10
ESPALIER_INLINE cint16 sincos(unsigned phase) {
  const auto body = [](unsigned phase) { return espalier::elementary::sincos(phase); };
  return espalier::cost::op<espalier::cost::Unit::Elementary>(body, phase);
}
#endif
