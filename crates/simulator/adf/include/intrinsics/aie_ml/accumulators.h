// Sums of AIE-ML's accumulators, with the controls of a multiplication.
#pragma once

#include "lanewise.h"

namespace espalier::intrinsics {

template <class Tag, unsigned N>
ESPALIER_INLINE auto sum_of_two(const native_accum<Tag, N>& first, const native_accum<Tag, N>& second, bool zero_first,
                                bool shift16, bool negate_first, bool negate_second) {
  const auto body = [](auto sum, const auto& second, int scale, bool negate_second) {
    for (unsigned i = 0; i < N; ++i) {
      const auto scaled = scale == 0 ? accum_lane_t<Tag>{} : sum.lane[i] * accum_part_t<Tag>(scale);
      sum.lane[i] = negate_second ? scaled - second.lane[i] : scaled + second.lane[i];
    }
    return sum;
  };
  const int scale = (zero_first ? 0 : shift16 ? 65536 : 1) * (negate_first ? -1 : 1);
  return cost::op<Unit::Vector>(body, first, second, scale, negate_second);
}

}  // namespace espalier::intrinsics

#define ESPALIER_ACCUMULATOR const espalier::native_accum<Tag, N>&

// Float accumulators have the form without `shift16`.
#define ESPALIER_CONFIGURED_SUM(name, negates_first, negates_second)                                         \
  template <class Tag, unsigned N>                                                                           \
  ESPALIER_INLINE auto name##_conf(ESPALIER_ACCUMULATOR first, ESPALIER_ACCUMULATOR second, bool zero_first, \
                                   bool shift16, bool sub_first, bool sub_second) {                          \
    return espalier::intrinsics::sum_of_two(first, second, zero_first, shift16, sub_first != negates_first,  \
                                            sub_second != negates_second);                                   \
  }                                                                                                          \
  template <class Tag, unsigned N>                                                                           \
  ESPALIER_INLINE auto name##_conf(ESPALIER_ACCUMULATOR first, ESPALIER_ACCUMULATOR second, bool zero_first, \
                                   bool sub_first, bool sub_second) {                                        \
    return name##_conf(first, second, zero_first, false, sub_first, sub_second);                             \
  }
ESPALIER_CONFIGURED_SUM(add, false, false)
ESPALIER_CONFIGURED_SUM(sub, false, true)
ESPALIER_CONFIGURED_SUM(negadd, true, true)
ESPALIER_CONFIGURED_SUM(negsub, true, false)
#undef ESPALIER_CONFIGURED_SUM

template <class Tag, unsigned N>
ESPALIER_INLINE auto negadd(ESPALIER_ACCUMULATOR first, ESPALIER_ACCUMULATOR second) {
  return negadd_conf(first, second, false, false, false);
}

template <class Tag, unsigned N>
ESPALIER_INLINE auto negsub(ESPALIER_ACCUMULATOR first, ESPALIER_ACCUMULATOR second) {
  return negsub_conf(first, second, false, false, false);
}

template <class Tag, unsigned N>
ESPALIER_INLINE auto neg(ESPALIER_ACCUMULATOR accumulator) {
  return espalier::intrinsics::each_lane([](auto lane, auto) { return -lane; }, accumulator, accumulator);
}

#undef ESPALIER_ACCUMULATOR
