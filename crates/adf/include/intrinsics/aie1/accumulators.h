// Sums of a native accumulator with another, or with a vector of as many lanes.
#pragma once

#include "../operands.h"

namespace espalier::intrinsics {

/// aie::accum has operators of its own.
template <class T>
concept NativeAccumulator = Accumulator<T> && std::is_same_v<T, operand_t<T>>;

template <int Sign, class A, class B>
ESPALIER_INLINE A add_to(const A& accumulator, const B& other) {
  static_assert(A::lanes == B::lanes, "both sides of an accumulator's sum need the same number of lanes");
  const auto body = [](A sum, const B& other) {
    using Tag = typename A::value_type;
    for (unsigned i = 0; i < A::lanes; ++i)
      sum.lane[i] += convert<accum_lane_t<Tag>>(other.lane[i]) * accum_part_t<Tag>(Sign);
    return sum;
  };
  return cost::op<Unit::Multiply, 1>(body, accumulator, other);
}

}  // namespace espalier::intrinsics

namespace espalier::types {

#define ESPALIER_SUM(sign)                                           \
  template <intrinsics::NativeAccumulator A, intrinsics::Register B> \
  ESPALIER_INLINE A operator sign(const A& a, const B& b) {          \
    return intrinsics::add_to<sign 1>(a, intrinsics::operand(b));    \
  }                                                                  \
  template <intrinsics::NativeAccumulator A, intrinsics::Register B> \
  ESPALIER_INLINE A& operator sign## = (A & a, const B& b) {         \
    return a = a sign b;                                             \
  }
ESPALIER_SUM(+)
ESPALIER_SUM(-)
#undef ESPALIER_SUM

template <intrinsics::NativeAccumulator A>
ESPALIER_INLINE A operator-(const A& a) {
  return A{} - a;
}

}  // namespace espalier::types
