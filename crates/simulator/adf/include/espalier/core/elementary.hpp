// The scalar unit's conversions and its sine table.
#pragma once

#include "scalars.hpp"

namespace espalier {

/// 2^exponent.
ESPALIER_INLINE constexpr double power_of_two(int exponent) {
  return __builtin_bit_cast(double, uint64(1023 + exponent) << 52);
}

/// A whole number, clamped to the range of `Out`. NaN gives 0.
template <class Out>
ESPALIER_INLINE Out clamp_whole(double value) {
  constexpr double least = double(lowest<Out>), greatest = double(highest<Out>);
  return Out(int64(value != value ? 0 : value < least ? least : value > greatest ? greatest : value));
}

/// `value * 2^shift`, rounded to nearest even and saturated.
template <class Out = int32>
ESPALIER_INLINE Out float_to_fixed(float value, int shift) {
  return clamp_whole<Out>(__builtin_nearbyint(value * power_of_two(shift)));
}

/// `value / 2^shift`, rounded to nearest even.
ESPALIER_INLINE float fixed_to_float(int64 value, int shift) { return float(value) * float(power_of_two(-shift)); }

/// Cosine and sine in Q15. A full turn is 2^32, of which the upper 20 bits count.
inline cint16 sincos_q15(uint32 phase) {
  const double angle = int32(phase & 0xfffff000) * (3.14159265358979323846 / 2147483648.0);
  // The device's results are those of a value that was first rounded to four more bits.
  const auto q15 = [](double x) { return clamp_whole<int16>(__builtin_nearbyint(__builtin_nearbyint(x * 524288) / 16)); };
  return {q15(__builtin_cos(angle)), q15(__builtin_sin(angle))};
}

}  // namespace espalier
