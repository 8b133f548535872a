// {mul|negmul|mac|msc}{_MxN_NxP|_elem_C[_2]|_conv_MxN}[_conf]
//
//   a b [acc] and, with _conf:  sub_mul  or  zero_acc [shift16] sub_mul sub_acc
#pragma once

#include "../operands.h"

namespace espalier::intrinsics {

// Each shape says which lanes of `a` and `b` make the `term`th product of an output lane.
template <unsigned M, unsigned N, unsigned P>
struct matrices {
  static constexpr unsigned lanes = M * P, terms = N;
  static constexpr unsigned a(unsigned lane, unsigned term) { return lane / P * N + term; }
  static constexpr unsigned b(unsigned lane, unsigned term) { return term * P + lane % P; }
};

template <unsigned Channels, unsigned N>
struct elementwise {
  static constexpr unsigned lanes = Channels, terms = N;
  static constexpr unsigned a(unsigned lane, unsigned term) { return term * Channels + lane; }
  static constexpr unsigned b(unsigned lane, unsigned term) { return a(lane, term); }
};

template <unsigned M, unsigned N>
struct convolution {
  static constexpr unsigned lanes = M, terms = N;
  static constexpr unsigned a(unsigned lane, unsigned term) { return lane + term; }
  static constexpr unsigned b(unsigned, unsigned term) { return term; }
};

template <class Shape, class T>
using product_tag_t =
    std::conditional_t<is_floating<T>, accfloat,
                       std::conditional_t<is_complex<T>, cacc64, std::conditional_t<Shape::lanes == 32, acc32, acc64>>>;

template <class Shape, class A, class B, class Acc>
ESPALIER_INLINE Acc multiply(const Acc& acc, const A& a, const B& b, bool zero_acc, bool shift16, bool negate_product,
                             bool negate_acc) {
  using Tag = typename Acc::value_type;
  constexpr unsigned last = Shape::lanes - 1, last_term = Shape::terms - 1;
  static_assert(Shape::a(last, last_term) < A::lanes && Shape::b(last, last_term) < B::lanes,
                "the vectors are too short for this intrinsic's shape");
  const auto body = [](Acc acc, const A& a, const B& b, bool zero_acc, bool shift16, bool negate_product,
                       bool negate_acc) {
    using Lane = accum_lane_t<Tag>;
    for (unsigned lane = 0; lane < Shape::lanes; ++lane) {
      Lane product{}, before = zero_acc ? Lane{} : acc.lane[lane] * accum_part_t<Tag>(shift16 ? 65536 : 1);
      for (unsigned term = 0; term < Shape::terms; ++term) {
        product += convert<Lane>(a.at(Shape::a(lane, term))) * convert<Lane>(b.at(Shape::b(lane, term)));
      }
      acc.lane[lane] = (negate_acc ? -before : before) + (negate_product ? -product : product);
    }
    return acc;
  };
  constexpr Unit unit = Tag::is_floating ? Unit::FloatMultiply : Unit::Multiply;
  return cost::op<unit, 1>(body, acc, a, b, zero_acc, shift16, negate_product, negate_acc);
}

template <class Shape, bool Accumulates, bool Configured, class A, class B, class... Rest>
ESPALIER_INLINE auto multiply_call(bool negate_product, const A& a, const B& b, const Rest&... rest) {
  static_assert(Register<B>, "Espalier lacks the forms of this intrinsic that take signs as arguments");
  using Acc = native_accum<product_tag_t<Shape, typename A::value_type>, Shape::lanes>;
  static_assert(!Configured || !Acc::value_type::is_complex, "Espalier lacks the _conf forms for complex numbers");
  constexpr bool has_shift = Configured && !Acc::value_type::is_floating;
  static_assert(sizeof...(Rest) == (!Accumulates ? Configured
                                    : Configured ? 4 + has_shift
                                                 : 1),
                "this multiplication intrinsic takes other arguments");
  if constexpr (Accumulates) {
    return multiply<Shape, A, B, Acc>(nth<0>(rest...), a, b, parameter<1, Configured>(0, rest...),
                                      parameter<2, has_shift>(0, rest...),
                                      negate_product != bool(parameter<2 + has_shift, Configured>(0, rest...)),
                                      parameter<3 + has_shift, Configured>(0, rest...));
  } else {
    return multiply<Shape>(Acc{}, a, b, true, false, negate_product != bool(parameter<0, Configured>(0, rest...)),
                           false);
  }
}

}  // namespace espalier::intrinsics

#define ESPALIER_MULTIPLY(name, configured, accumulates, negate_product, ...)                                 \
  template <espalier::intrinsics::Vector A, class... Rest>                                                    \
  ESPALIER_INLINE auto name(const A& a, const Rest&... rest) {                                                \
    using namespace espalier::intrinsics;                                                                     \
    return multiply_call<__VA_ARGS__, accumulates, configured>(negate_product, operand(a), operand(rest)...); \
  }

#define ESPALIER_PLAIN_AND_CONFIGURED(name, ...) \
  ESPALIER_MULTIPLY(name, false, __VA_ARGS__)    \
  ESPALIER_MULTIPLY(name##_conf, true, __VA_ARGS__)

#define ESPALIER_MULTIPLICATIONS(suffix, ...)                             \
  ESPALIER_PLAIN_AND_CONFIGURED(mul##suffix, false, false, __VA_ARGS__)   \
  ESPALIER_PLAIN_AND_CONFIGURED(negmul##suffix, false, true, __VA_ARGS__) \
  ESPALIER_PLAIN_AND_CONFIGURED(mac##suffix, true, false, __VA_ARGS__)    \
  ESPALIER_PLAIN_AND_CONFIGURED(msc##suffix, true, true, __VA_ARGS__)

#define ESPALIER_MATRICES(m, n, p) ESPALIER_MULTIPLICATIONS(_##m##x##n##_##n##x##p, matrices<m, n, p>)

ESPALIER_MATRICES(4, 16, 8)
ESPALIER_MATRICES(4, 8, 8)
ESPALIER_MATRICES(4, 4, 8)
ESPALIER_MATRICES(4, 2, 8)
ESPALIER_MATRICES(2, 8, 8)
ESPALIER_MATRICES(2, 4, 8)
ESPALIER_MATRICES(4, 8, 4)
ESPALIER_MATRICES(4, 4, 4)
ESPALIER_MATRICES(4, 2, 4)
ESPALIER_MULTIPLICATIONS(_elem_32, elementwise<32, 1>)
ESPALIER_MULTIPLICATIONS(_elem_32_2, elementwise<32, 2>)
ESPALIER_MULTIPLICATIONS(_elem_16_2, elementwise<16, 2>)
ESPALIER_MULTIPLICATIONS(_elem_8, elementwise<8, 1>)
ESPALIER_MULTIPLICATIONS(_elem_8_2, elementwise<8, 2>)
ESPALIER_MULTIPLICATIONS(_conv_32x8, convolution<32, 8>)
ESPALIER_MULTIPLICATIONS(_conv_16x4, convolution<16, 4>)

#undef ESPALIER_MATRICES
#undef ESPALIER_MULTIPLICATIONS
#undef ESPALIER_PLAIN_AND_CONFIGURED
#undef ESPALIER_MULTIPLY
