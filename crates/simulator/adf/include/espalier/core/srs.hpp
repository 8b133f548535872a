// Moves between accumulators and vectors: shift-round-saturate down, and shift up.
#pragma once

#include "modes.hpp"
#include "native.hpp"
#include "simd.hpp"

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
  // Comparing in the value's own width, without a branch, lets loops of this vectorise.
  using Limit = std::conditional_t<(bits_of<Out> < bits_of<Wide>), Wide, int128>;
  const bool on = saturation & core_modes::saturate;
  const Limit least =
      is_signed<Limit> ? Limit(lowest<Out> + (is_signed<Out> && (saturation & core_modes::symmetric))) : 0;
  const Limit greatest = Limit(highest<Out>), exact = value;
  const Limit clamped = exact < least ? least : exact > greatest ? greatest : exact;
  return Out(on ? clamped : exact);
}

/// The bits of a float, or of a SIMD register of floats, rounded to their upper half and shifted down.
template <class Bits>
ESPALIER_INLINE constexpr Bits round_to_upper_half(Bits pattern, unsigned rounding) {
  const rounding_rule rule = rule_of(rounding);
  // Floats are sign and magnitude, so a negative value moves up when its magnitude moves down.
  const uint32 mirrored = !(rule.flip_if_negative | rule.flip_if_odd);
  const Bits away = uint32(rule.up) ^ (pattern >> 31 & mirrored) ^ (pattern >> 16 & uint32(rule.flip_if_odd));
  const Bits bias = (-away & (rule.nearest ? 1u : 0xffffu)) + (rule.nearest ? 0x7fffu : 0u);
  return (pattern & 0x7fffffff) > 0x7f800000 ? pattern >> 16 | 0x40 : (pattern + bias) >> 16;
}

/// The accumulator's conversion, which follows the rounding mode.
ESPALIER_INLINE constexpr bfloat16 to_bfloat16(float value, unsigned rounding) {
  return bfloat16::from_bits(round_to_upper_half(__builtin_bit_cast(uint32, value), rounding));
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
      const int128 rounded = shift_round<int128>(accum_value<Tag>(stored), shift, modes.rounding);
      return saturate<part_t<Out>>(rounded, modes.saturation);
    }
  };
  if constexpr (Tag::is_complex) return {part(lane.real), part(lane.imag)};
  else return part(lane);
}

/// `srs` for any width and shift. Takes a copy, so that the caller's accumulator can stay in registers.
template <class Out, class Tag, unsigned N>
__attribute__((noinline, pure)) native_vector<Out, N> srs_by_lane(native_accum<Tag, N> acc, int shift,
                                                                  core_modes modes) {
  native_vector<Out, N> out{};
  for (unsigned i = 0; i < N; ++i) out.put(i, srs_lane<Out, Tag>(acc.lane[i], shift, modes));
  return out;
}

/// `shift_round` and `saturate` over a SIMD register, for shifts from 0 to one less than the lanes' width.
template <class Out, class Part, unsigned W>
ESPALIER_INLINE simd<Part, W> round_and_clamp(simd<Part, W> value, int shift, core_modes modes) {
  using Unsigned = uint_t<bits_of<Part>>;
  using Bits = simd<Unsigned, W>;
  simd<Part, W> result = value >> shift;
  if (modes.rounding != rnd_floor && shift > 0) {
    const rounding_rule rule = rule_of(modes.rounding);
    const Unsigned all_ones = (Unsigned(1) << shift) - 1;
    const Bits negative = Bits(value) >> (bits_of<Part> - 1);
    const Bits up =
        Unsigned(rule.up) ^ (negative & Unsigned(rule.flip_if_negative)) ^ (Bits(result) & Unsigned(rule.flip_if_odd));
    const Bits bias = (-up & Unsigned(rule.nearest ? 1 : all_ones)) + Unsigned(rule.nearest ? all_ones >> 1 : 0);
    result += simd<Part, W>(((Bits(value) & all_ones) + bias) >> shift);
  }
  if (modes.saturation & core_modes::saturate) {
    const auto least = splat<Part, W>(lowest<Out> + (is_signed<Out> && (modes.saturation & core_modes::symmetric)));
    const auto greatest = splat<Part, W>(highest<Out> < highest<Part> ? highest<Out> : highest<Part>);
    result = result < least ? least : result;
    result = result > greatest ? greatest : result;
  }
  return result;
}

/// Shifts each lane down, rounds it and saturates it, by the tile's modes unless others are given.
template <class Out, class Tag, unsigned N>
ESPALIER_INLINE native_vector<Out, N> srs(const native_accum<Tag, N>& acc, int shift, core_modes modes = tile_modes) {
  using Part = accum_part_t<Tag>;
  using OutPart = part_t<Out>;
  constexpr unsigned count = N * parts_of<Out>;
  if constexpr (bits_of<Part> > 64 || is_nibble<Out> || bits_of<OutPart> > bits_of<Part>) {
    return srs_by_lane<Out>(acc, shift, modes);
  } else {
    if (!Tag::is_floating && unsigned(shift) >= bits_of<Part>) return srs_by_lane<Out>(acc, shift, modes);
    constexpr unsigned W = simd_width<Part>(count);
    native_vector<Out, N> out;
    ESPALIER_UNROLL
    for (unsigned i = 0; i < count; i += W) {
      const auto stored = load<uint_t<bits_of<Part>>, W>(parts(acc.lane) + i);
      if constexpr (std::is_same_v<OutPart, bfloat16>) {
        store(parts(out.lane) + i, narrow<uint16>(round_to_upper_half(stored, modes.rounding)));
      } else if constexpr (Tag::is_floating) {
        store(parts(out.lane) + i, stored);
      } else {
        constexpr unsigned spare = bits_of<Part> - accum_bits<Tag>;
        const auto value = simd<Part, W>(stored << spare) >> spare;
        store(parts(out.lane) + i, narrow<OutPart>(round_and_clamp<OutPart, Part, W>(value, shift, modes)));
      }
    }
    return out;
  }
}

/// `ups` for any width and shift. AIE-ML clamps what overflows if saturation is on.
template <class Tag, class T, unsigned N>
__attribute__((noinline, pure)) native_accum<Tag, N> ups_by_lane(native_vector<T, N> vector, int shift) {
  using Part = accum_part_t<Tag>;
  const auto part = [&](part_t<T> value) -> Part {
    if constexpr (Tag::is_floating) {
      return value;
    } else {
      const int128 shifted = shift_round<int128>(value, -shift, rnd_floor);
      if constexpr (is_aie_ml) {
        // The input is clamped before it is shifted, so the low bits stay zero.
        if (shift > 0)
          return saturate<Part>(shifted, tile_modes.saturation & core_modes::saturate) & ~uint64(0) << shift;
      }
      return shifted;
    }
  };
  native_accum<Tag, N> out;
  for (unsigned i = 0; i < N; ++i) {
    if constexpr (Tag::is_complex) out.lane[i] = {part(real_part(vector.at(i))), part(imag_part(vector.at(i)))};
    else out.lane[i] = part(vector.at(i));
  }
  return out;
}

/// Widens each lane and shifts it up. Floats are not shifted.
template <AccumTag Tag, class T, unsigned N>
ESPALIER_INLINE native_accum<native_tag_t<Tag>, N> ups(const native_vector<T, N>& vector, int shift) {
  using Native = native_tag_t<Tag>;
  using Part = accum_part_t<Tag>;
  constexpr unsigned count = N * parts_of<T>;
  if constexpr (bits_of<Part> > 64 || is_nibble<T> || is_complex<T> != Tag::is_complex ||
                part_bits<T> > bits_of<Part>) {
    return ups_by_lane<Native>(vector, shift);
  } else {
    constexpr int headroom = int(bits_of<Part>) - int(part_bits<T>) - !is_signed<T>;
    if (!Tag::is_floating && shift != 0 && (shift < 0 || shift > headroom)) return ups_by_lane<Native>(vector, shift);
    constexpr unsigned W = simd_width<Part>(count);
    native_accum<Native, N> out;
    ESPALIER_UNROLL
    for (unsigned i = 0; i < count; i += W) {
      const auto value = load_as<Part, W>(parts(vector.lane) + i);
      if constexpr (Tag::is_floating) store(parts(out.lane) + i, value);
      else store(parts(out.lane) + i, value << shift);
    }
    return out;
  }
}

}  // namespace espalier
