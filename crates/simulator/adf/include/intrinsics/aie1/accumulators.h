// Sums of a native accumulator with another or with a vector, and products lane by lane.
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

template <class X, class Z, unsigned N>
using product_t = native_accum<
    native_tag_t<types::accum_tag<(part_bits<X> + part_bits<Z> > 48 ? 80 : 48), is_complex<X> || is_complex<Z>>>, N>;

template <int Sign, class X, class Z, unsigned N>
ESPALIER_INLINE auto add_products(const product_t<X, Z, N>& accumulator, const native_vector<X, N>& x,
                                  const native_vector<Z, N>& z) {
  const auto body = [](product_t<X, Z, N> sum, const native_vector<X, N>& x, const native_vector<Z, N>& z) {
    using Tag = typename product_t<X, Z, N>::value_type;
    using Lane = accum_lane_t<Tag>;
    for (unsigned i = 0; i < N; ++i)
      sum.lane[i] += convert<Lane>(x.lane[i]) * convert<Lane>(z.lane[i]) * accum_part_t<Tag>(Sign);
    return sum;
  };
  return cost::op<Unit::Multiply, cost::multiply_issues(N, bits_of<X>, bits_of<Z>)>(body, accumulator, x, z);
}

}  // namespace espalier::intrinsics

// Naming native types lets the namesakes in aie:: win for aie:: operands.
#define ESPALIER_PRODUCTS(fresh, accumulating, sign)                                                              \
  template <class X, class Z, unsigned N>                                                                         \
    requires(!espalier::is_floating<X>)                                                                           \
  ESPALIER_INLINE auto fresh(const espalier::native_vector<X, N>& x, const espalier::native_vector<Z, N>& z) {    \
    return espalier::intrinsics::add_products<sign>({}, x, z);                                                    \
  }                                                                                                               \
  template <class Tag, class X, class Z, unsigned N>                                                              \
  ESPALIER_INLINE auto accumulating(const espalier::native_accum<Tag, N>& sum,                                    \
                                    const espalier::native_vector<X, N>& x,                                       \
                                    const espalier::native_vector<Z, N>& z) {                                     \
    return espalier::intrinsics::add_products<sign>(sum, x, z);                                                   \
  }
ESPALIER_PRODUCTS(mul, mac, 1)
ESPALIER_PRODUCTS(negmul, msc, -1)
#undef ESPALIER_PRODUCTS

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
