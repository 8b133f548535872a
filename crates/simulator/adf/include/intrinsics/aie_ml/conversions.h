// Between AIE-ML's accumulators and vectors.
#pragma once

#include "../control.h"
#include "../register_names.h"
#include "../shift.h"

namespace espalier::intrinsics {

/// Saturates as a signed or as an unsigned `Out`, and uses these modes in place of the tile's.
template <class Out, class Tag>
ESPALIER_INLINE Out shift_down_as(const native_accum<Tag, Out::lanes>& accumulator, int shift, bool sign,
                                  unsigned saturation, unsigned rounding) {
  const auto body = [](const auto& accumulator, int shift, bool sign, unsigned saturation, unsigned rounding) {
    using Signed = maybe_complex<int_t<part_bits<typename Out::value_type>>, Tag::is_complex>;
    using Unsigned = std::conditional_t<Tag::is_complex, Signed, uint_t<part_bits<typename Out::value_type>>>;
    Out out;
    for (unsigned i = 0; i < Out::lanes; ++i) {
      out.lane[i] = sign ? srs_lane<Signed, Tag>(accumulator.lane[i], shift, {rounding, saturation})
                         : Signed(srs_lane<Unsigned, Tag>(accumulator.lane[i], shift, {rounding, saturation}));
    }
    return out;
  };
  return cost::op<Unit::Srs>(body, accumulator, shift, sign, saturation, rounding);
}

}  // namespace espalier::intrinsics

// The result's lanes are narrower than the accumulator's by `divisor`.
#define ESPALIER_SRS(name, integer, divisor)                                                                     \
  template <class Tag, unsigned N>                                                                               \
  ESPALIER_INLINE auto name(const espalier::native_accum<Tag, N>& accumulator, int shift) {                      \
    return espalier::intrinsics::shift_down<espalier::integer<espalier::accum_bits<Tag> / divisor>>(accumulator, \
                                                                                                    shift);      \
  }
ESPALIER_SRS(ssrs, int_t, 4)
ESPALIER_SRS(ussrs, uint_t, 4)
ESPALIER_SRS(lsrs, int_t, 2)
ESPALIER_SRS(ulsrs, uint_t, 2)
#undef ESPALIER_SRS

template <unsigned N>
ESPALIER_INLINE auto srs(const espalier::native_accum<accfloat, N>& accumulator) {
  return espalier::intrinsics::shift_down<bfloat16>(accumulator, 0);
}

ESPALIER_INLINE v16bfloat16 to_v16bfloat16(const v16accfloat& accumulator) { return srs(accumulator); }
ESPALIER_INLINE v32bfloat16 to_v32bfloat16(const v32accfloat& accumulator) { return srs(accumulator); }

template <class T, unsigned N>
ESPALIER_INLINE auto sups(const espalier::native_vector<T, N>& vector, int shift) {
  return espalier::intrinsics::shift_up<32>(vector, shift);
}

template <class T, unsigned N>
ESPALIER_INLINE auto lups(const espalier::native_vector<T, N>& vector, int shift) {
  return espalier::intrinsics::shift_up<64>(vector, shift);
}

template <unsigned N>
ESPALIER_INLINE auto ups(const espalier::native_vector<bfloat16, N>& vector) {
  return espalier::intrinsics::shift_up<32>(vector, 0);
}

#define ESPALIER_SRS_TO(type)                                                                                      \
  template <class Tag>                                                                                             \
  ESPALIER_INLINE type srs_to_##type(const espalier::native_accum<Tag, type::lanes>& accumulator, int shift = 0) { \
    return espalier::intrinsics::shift_down<espalier::part_t<type::value_type>>(accumulator, shift);               \
  }                                                                                                                \
  template <class Tag>                                                                                             \
  ESPALIER_INLINE type srs_to_##type##_conf(const espalier::native_accum<Tag, type::lanes>& accumulator,           \
                                            int shift, bool sign, unsigned saturation, unsigned rounding) {        \
    return espalier::intrinsics::shift_down_as<type>(accumulator, shift, sign, saturation, rounding);              \
  }                                                                                                                \
  template <class Tag>                                                                                             \
  ESPALIER_INLINE type srs_to_##type##_conf(const espalier::native_accum<Tag, type::lanes>& accumulator,           \
                                            int shift, unsigned saturation, unsigned rounding) {                   \
    return srs_to_##type##_conf(accumulator, shift, espalier::is_signed<type::value_type>, saturation, rounding);  \
  }                                                                                                                \
  template <class Tag>                                                                                             \
  ESPALIER_INLINE type srs_to_##type(const espalier::native_accum<Tag, type::lanes>& accumulator, int shift,       \
                                     bool sign) {                                                                  \
    return srs_to_##type##_conf(accumulator, shift, sign, get_satmode(), get_rnd());                               \
  }
ESPALIER_EACH_VECTOR(ESPALIER_SRS_TO)
#undef ESPALIER_SRS_TO

#define ESPALIER_UPS_TO(type)                                                                                \
  template <class T>                                                                                         \
  ESPALIER_INLINE type ups_to_##type(const espalier::native_vector<T, type::lanes>& vector, int shift = 0) { \
    return espalier::intrinsics::shift_up<espalier::accum_bits<type::value_type>>(vector, shift);            \
  }
ESPALIER_EACH_ACCUMULATOR(ESPALIER_UPS_TO)
#undef ESPALIER_UPS_TO

/// Floors, and saturates.
ESPALIER_INLINE v16int32 bfloat16_to_int(const v16bfloat16& vector, int shift) {
  constexpr auto body = [](const v16bfloat16& vector, int shift) {
    v16int32 whole;
    for (unsigned i = 0; i < 16; ++i)
      whole[i] = espalier::clamp_whole<int32>(__builtin_floor(float(vector[i]) * espalier::power_of_two(shift)));
    return whole;
  };
  return espalier::cost::op<espalier::cost::Unit::Srs>(body, vector, shift);
}
