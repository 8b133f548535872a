// Moves between accumulators and vectors: shift-round-saturate down, and shift up.
#pragma once

#include "modes.hpp"
#include "native.hpp"

namespace espalier {

/// `value / 2^shift`, rounded by the mode with this `rnd_*` code. A negative shift multiplies.
template <class Wide>
ESPALIER_INLINE constexpr Wide shift_round(Wide value, int shift, unsigned rounding) {
  using Unsigned = uint_t<bits_of<Wide>>;
  if (shift <= 0) return Wide(Unsigned(value) << -shift);
  const rounding_rule rule = rule_of(rounding);
  const Wide floor = value >> shift;
  const Unsigned all_ones = (Unsigned(1) << shift) - 1;
  const bool up = rule.up ^ (rule.flip_if_negative & (value < 0)) ^ (rule.flip_if_odd & bool(floor & 1));
  const Unsigned bias = rule.nearest ? (all_ones >> 1) + up : up ? all_ones : 0;
  return floor + Wide(((Unsigned(value) & all_ones) + bias) >> shift);
}

/// Fits a value into the real integer type `Out`: clamped or wrapped, as the saturation mode says.
template <class Out, class Wide>
ESPALIER_INLINE constexpr Out saturate(Wide value, unsigned saturation) {
  if (saturation & core_modes::saturate) {
    const int128 least = lowest<Out> + (is_signed<Out> && (saturation & core_modes::symmetric));
    if (value < least) return Out(least);
    if (value > highest<Out>) return Out(highest<Out>);
  }
  return Out(value);
}

/// The accumulator's conversion, which follows the rounding mode.
ESPALIER_INLINE constexpr bfloat16 to_bfloat16(float value, unsigned rounding) {
  const uint32 pattern = __builtin_bit_cast(uint32, value);
  const rounding_rule rule = rule_of(rounding);
  // Floats are sign and magnitude, so the direction of a negative value's magnitude is the opposite of its own.
  const uint32 negative = pattern >> 31;
  const uint32 away = rule.up ^ (negative & !(rule.flip_if_negative | rule.flip_if_odd)) ^ (rule.flip_if_odd & (pattern >> 16));
  const uint32 bias = rule.nearest ? 0x7fff + away : 0xffff * away;
  return bfloat16::from_bits(value != value ? (pattern >> 16) | 0x40 : (pattern + bias) >> 16);
}

/// One lane of `srs`.
template <class Out, AccumTag Tag>
ESPALIER_INLINE Out srs_lane(accum_lane_t<Tag> lane, int shift, core_modes modes) {
  const auto part = [&](accum_part_t<Tag> stored) {
    if constexpr (std::is_same_v<part_t<Out>, bfloat16>) {
      return to_bfloat16(stored, modes.rounding);
    } else if constexpr (Tag::is_floating) {
      return stored;
    } else {
      using Wide = int_t<accum_bits<Tag> <= 48 ? 64 : 128>;
      return saturate<part_t<Out>>(shift_round<Wide>(accum_value<Tag>(stored), shift, modes.rounding), modes.saturation);
    }
  };
  if constexpr (Tag::is_complex) return {part(lane.real), part(lane.imag)};
  else return part(lane);
}

/// Shifts each lane down, rounds it and saturates it, by the tile's modes unless others are given.
template <class Out, class Tag, unsigned N>
ESPALIER_INLINE native_vector<Out, N> srs(const native_accum<Tag, N>& acc, int shift, core_modes modes = tile_modes) {
  native_vector<Out, N> out{};
  for (unsigned i = 0; i < N; ++i) out.put(i, srs_lane<Out, Tag>(acc.lane[i], shift, modes));
  return out;
}

/// Widens each lane and shifts it up.
template <AccumTag Tag, class T, unsigned N>
ESPALIER_INLINE native_accum<native_tag_t<Tag>, N> ups(const native_vector<T, N>& vector, int shift) {
  using Part = accum_part_t<Tag>;
  const auto part = [&](part_t<T> value) {
    if constexpr (Tag::is_floating) return float(value);
    else return shift < 0 ? Part(value) >> -shift : Part(uint_t<bits_of<Part>>(Part(value)) << shift);
  };
  native_accum<native_tag_t<Tag>, N> out;
  for (unsigned i = 0; i < N; ++i) {
    if constexpr (Tag::is_complex) out.lane[i] = {part(real_part(vector.at(i))), part(imag_part(vector.at(i)))};
    else out.lane[i] = part(vector.at(i));
  }
  return out;
}

}  // namespace espalier
