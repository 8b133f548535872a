// {mul|negmul|mac|msc|negmac|negmsc|addmac|addmsc|submac|submsc}{shape}[_cn|_nc|_cc|_conf|_accuracy_*]
//
//   a [a1] [a_signed] b [b1] [b_signed] [acc1 [acc2]]
//   and, with _conf:  [zero_acc1 [shift16]] [term_signs] sub_mul [sub_acc1 [sub_acc2]]
#pragma once

#include <espalier/core/float_products.hpp>

#include "../registers.h"

// The `term_signs` of a complex product. From bit 0, a set bit negates: ar*br and ai*bi of the first product and of
// the second, then ar*bi and ai*br of the first and of the second.
#define OP_TERM_NEG_COMPLEX 0x0A
#define OP_TERM_NEG_COMPLEX_CONJUGATE_X 0xA0
#define OP_TERM_NEG_COMPLEX_CONJUGATE_Y 0x50
#define OP_TERM_NEG_COMPLEX_CONJUGATE_X_Y 0xFA
#define OP_TERM_NEG_COMPLEX_CONJUGATE_BUTTERFLY 0xC6
#define OP_TERM_NEG_COMPLEX_BUTTERFLY 0x9C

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

/// Several products of one shape, whose elements lie interleaved.
template <class Shape, unsigned Count>
struct channels {
  static constexpr unsigned lanes = Shape::lanes * Count, terms = Shape::terms;
  static constexpr unsigned a(unsigned lane, unsigned term) { return Shape::a(lane / Count, term) * Count + lane % Count; }
  static constexpr unsigned b(unsigned lane, unsigned term) { return Shape::b(lane / Count, term) * Count + lane % Count; }
};

/// All that an intrinsic's name says, but for the shape.
struct product_name {
  unsigned accumulators;
  bool negate_product, negate_first, negate_second;
  bool configured = false;
  int term_signs = OP_TERM_NEG_COMPLEX;
  float_accuracy accuracy = float_accuracy::safe;
};

/// The bits of `control`, which also holds `term_signs` in its low byte.
enum product_control : unsigned {
  zero_first = 1 << 8,
  shift_first = 1 << 9,
  negate_product = 1 << 10,
  negate_first = 1 << 11,
  negate_second = 1 << 12,
  a_signed = 1 << 13,
  b_signed = 1 << 14,
};

template <class Lane, class T>
ESPALIER_INLINE Lane factor_of(T value, bool as_signed) {
  if constexpr (is_complex<T> || is_floating<T>) return convert<Lane>(value);
  else return convert<Lane>(as_signed ? int64(int_t<bits_of<T>>(int(value))) : int64(uint_t<bits_of<T>>(int(value))));
}

template <class Shape, float_accuracy Accuracy, class Lane, class A, class B>
ESPALIER_INLINE Lane sum_of_products(const A& a, const B& b, unsigned lane, unsigned control) {
  const auto times = [](part_t<Lane> x, part_t<Lane> y) {
    if constexpr (std::is_same_v<part_t<typename A::value_type>, float>) return product_of_pieces<Accuracy>(x, y);
    else return x * y;
  };
  Lane sum{};
  for (unsigned term = 0; term < Shape::terms; ++term) {
    const Lane x = factor_of<Lane>(a.at(Shape::a(lane, term)), control & a_signed);
    const Lane y = factor_of<Lane>(b.at(Shape::b(lane, term)), control & b_signed);
    if constexpr (is_complex<Lane>) {
      const auto with_sign = [&](unsigned bit, auto part) { return control >> (bit + term % 2 * 2) & 1 ? -part : part; };
      sum += Lane{with_sign(0, times(x.real, y.real)) + with_sign(1, times(x.imag, y.imag)),
                  with_sign(4, times(x.real, y.imag)) + with_sign(5, times(x.imag, y.real))};
    } else {
      sum += times(x, y);
    }
  }
  return sum;
}

template <class Shape, float_accuracy Accuracy, class A, class B, class... Accs>
ESPALIER_INLINE auto multiply(unsigned control, const A& a, const B& b, const Accs&... accs) {
  using X = typename A::value_type;
  using Y = typename B::value_type;
  constexpr bool complex = is_complex<X> || is_complex<Y>;
  using Tag = typename tag_of<is_floating<X> || Shape::lanes == 32 ? 32 : 64, complex, is_floating<X>>::type;
  using Acc = native_accum<Tag, Shape::lanes>;
  constexpr unsigned last = Shape::lanes - 1, last_term = Shape::terms - 1;
  static_assert(Shape::a(last, last_term) < A::lanes && Shape::b(last, last_term) < B::lanes,
                "the vectors are too short for this intrinsic's shape");
  static_assert((std::is_same_v<Accs, Acc> && ...), "this multiplication intrinsic takes another accumulator");
  const auto body = [](const A& a, const B& b, const Accs&... accs, unsigned control) {
    using Lane = accum_lane_t<Tag>;
    Acc result;
    for (unsigned lane = 0; lane < Shape::lanes; ++lane) {
      const Lane given[] = {accs.lane[lane]..., Lane{}, Lane{}};
      const Lane first = control & zero_first ? Lane{} : given[0] * accum_part_t<Tag>(control & shift_first ? 65536 : 1);
      const Lane product = sum_of_products<Shape, Accuracy, Lane>(a, b, lane, control);
      result.lane[lane] = (control & negate_first ? -first : first) + (control & negate_product ? -product : product);
      if constexpr (sizeof...(Accs) == 2) result.lane[lane] += control & negate_second ? -given[1] : given[1];
    }
    return result;
  };
  constexpr unsigned float_pieces = Accuracy == float_accuracy::safe ? 9 : Accuracy == float_accuracy::fast ? 6 : 3;
  constexpr unsigned issues = std::is_same_v<part_t<X>, float> ? float_pieces * (is_complex<X> && is_complex<Y> ? 2 : 1)
                              : is_floating<X> ? 1
                                               : cost::multiply_issues(Shape::lanes * Shape::terms, bits_of<X>, bits_of<Y>);
  return cost::op < Tag::is_floating ? Unit::FloatMultiply : Unit::Multiply, issues > (body, a, b, accs..., control);
}

/// Where a call's arguments lie. A factor of 32-bit integers may come as two vectors.
template <product_name Name, class... Args>
struct product_call : signature<Args...> {
  using signature<Args...>::count, signature<Args...>::is_register;
  using X = typename signature<Args...>::template type<0>::value_type;

  static constexpr unsigned vectors = (std::is_class_v<Args> + ...) - Name.accumulators;
  static constexpr bool a_is_pair = vectors == 4 || (vectors == 3 && bits_of<X> == 32);
  static constexpr bool b_is_pair = vectors - a_is_pair == 3, has_signs = !is_register(1 + a_is_pair);
  static constexpr unsigned b = 1 + a_is_pair + has_signs, accs = b + 1 + b_is_pair + has_signs;
  static constexpr unsigned settings = accs + Name.accumulators;
  static constexpr bool has_zero = Name.configured && Name.accumulators > 0;
  static constexpr bool has_term_signs = Name.configured && is_complex<X>;
  static constexpr unsigned fewest = settings + has_zero + has_term_signs + Name.configured * (1 + Name.accumulators);
  static constexpr bool has_shift = has_zero && count == fewest + 1;
  static_assert(count == fewest + has_shift, "this multiplication intrinsic takes other arguments");

  template <unsigned Position, bool Pair>
  ESPALIER_INLINE static decltype(auto) factor(const Args&... args) {
    if constexpr (Pair) return ::concat(nth<Position>(args...), nth<Position + 1>(args...));
    else return nth<Position>(args...);
  }

  ESPALIER_INLINE static unsigned control(const Args&... args) {
    using Y = typename signature<Args...>::template type<b>::value_type;
    constexpr unsigned signs_at = settings + has_zero + has_shift, sub_at = signs_at + has_term_signs;
    const auto flag = [](bool set, product_control bit) { return set ? unsigned(bit) : 0u; };
    return (parameter<signs_at, has_term_signs>(Name.term_signs, args...) & 0xff) |
           flag(parameter<settings, has_zero>(0, args...), zero_first) |
           flag(parameter<settings + 1, has_shift>(0, args...), shift_first) |
           flag(Name.negate_product != bool(parameter<sub_at, Name.configured>(0, args...)), negate_product) |
           flag(Name.negate_first != bool(parameter<sub_at + 1, has_zero>(0, args...)), negate_first) |
           flag(Name.negate_second != bool(parameter < sub_at + 2, has_zero && Name.accumulators == 2 > (0, args...)),
                negate_second) |
           flag(parameter<b - 1, has_signs>(is_signed<X>, args...), a_signed) |
           flag(parameter<accs - 1, has_signs>(is_signed<Y>, args...), b_signed);
  }

  template <class Shape, unsigned... Acc>
  ESPALIER_INLINE static auto run(std::integer_sequence<unsigned, Acc...>, const Args&... args) {
    return multiply<Shape, Name.accuracy>(control(args...), factor<0, a_is_pair>(args...), factor<b, b_is_pair>(args...),
                                          nth<accs + Acc>(args...)...);
  }
};

template <class Shape, product_name Name, class... Args>
ESPALIER_INLINE auto multiply_call(const Args&... args) {
  constexpr std::make_integer_sequence<unsigned, Name.accumulators> accumulators;
  return product_call<Name, Args...>::template run<Shape>(accumulators, args...);
}

}  // namespace espalier::intrinsics

#define ESPALIER_LIST(...) __VA_ARGS__
#define ESPALIER_MULTIPLY(name, shape, ...)                                                            \
  template <espalier::intrinsics::Vector A, class... Rest>                                             \
  ESPALIER_INLINE auto name(const A& a, const Rest&... rest) {                                         \
    using namespace espalier::intrinsics;                                                              \
    return multiply_call<ESPALIER_LIST shape, product_name{__VA_ARGS__}>(operand(a), operand(rest)...); \
  }

#define ESPALIER_OPERATIONS(suffix, shape, ...)                                   \
  ESPALIER_MULTIPLY(mul##suffix, shape, 0, false, false, false, __VA_ARGS__)    \
  ESPALIER_MULTIPLY(negmul##suffix, shape, 0, true, false, false, __VA_ARGS__)  \
  ESPALIER_MULTIPLY(mac##suffix, shape, 1, false, false, false, __VA_ARGS__)    \
  ESPALIER_MULTIPLY(msc##suffix, shape, 1, true, false, false, __VA_ARGS__)     \
  ESPALIER_MULTIPLY(negmac##suffix, shape, 1, true, true, false, __VA_ARGS__)   \
  ESPALIER_MULTIPLY(negmsc##suffix, shape, 1, false, true, false, __VA_ARGS__)  \
  ESPALIER_MULTIPLY(addmac##suffix, shape, 2, false, false, false, __VA_ARGS__) \
  ESPALIER_MULTIPLY(addmsc##suffix, shape, 2, true, false, false, __VA_ARGS__)  \
  ESPALIER_MULTIPLY(submac##suffix, shape, 2, false, false, true, __VA_ARGS__)  \
  ESPALIER_MULTIPLY(submsc##suffix, shape, 2, true, false, true, __VA_ARGS__)

#define ESPALIER_MULTIPLICATIONS(suffix, ...)       \
  ESPALIER_OPERATIONS(suffix, (__VA_ARGS__), false) \
  ESPALIER_OPERATIONS(suffix##_conf, (__VA_ARGS__), true)

#define ESPALIER_CONJUGATES(suffix, ...)                                                   \
  ESPALIER_OPERATIONS(suffix##_cn, (__VA_ARGS__), false, OP_TERM_NEG_COMPLEX_CONJUGATE_X) \
  ESPALIER_OPERATIONS(suffix##_nc, (__VA_ARGS__), false, OP_TERM_NEG_COMPLEX_CONJUGATE_Y) \
  ESPALIER_OPERATIONS(suffix##_cc, (__VA_ARGS__), false, OP_TERM_NEG_COMPLEX_CONJUGATE_X_Y)

#define ESPALIER_ACCURACY(suffix, accuracy, ...)                                                   \
  ESPALIER_OPERATIONS(suffix##_accuracy_##accuracy, (__VA_ARGS__), false, OP_TERM_NEG_COMPLEX, \
                      espalier::float_accuracy::accuracy)
#define ESPALIER_ACCURACIES(suffix, ...)       \
  ESPALIER_ACCURACY(suffix, low, __VA_ARGS__)  \
  ESPALIER_ACCURACY(suffix, fast, __VA_ARGS__) \
  ESPALIER_ACCURACY(suffix, safe, __VA_ARGS__)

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
ESPALIER_MULTIPLICATIONS(_4x4_4x4_2ch, channels<matrices<4, 4, 4>, 2>)
ESPALIER_MULTIPLICATIONS(_elem_32, elementwise<32, 1>)
ESPALIER_MULTIPLICATIONS(_elem_32_2, elementwise<32, 2>)
ESPALIER_MULTIPLICATIONS(_elem_16, elementwise<16, 1>)
ESPALIER_MULTIPLICATIONS(_elem_16_2, elementwise<16, 2>)
ESPALIER_MULTIPLICATIONS(_elem_8, elementwise<8, 1>)
ESPALIER_MULTIPLICATIONS(_elem_8_2, elementwise<8, 2>)
ESPALIER_MULTIPLICATIONS(_conv_32x8, convolution<32, 8>)
ESPALIER_MULTIPLICATIONS(_conv_16x4, convolution<16, 4>)
ESPALIER_MULTIPLICATIONS(_conv_4x4_8ch, channels<convolution<4, 4>, 8>)
ESPALIER_MULTIPLICATIONS(_conv_8x8_4ch, channels<convolution<8, 8>, 4>)
ESPALIER_CONJUGATES(_elem_8, elementwise<8, 1>)
ESPALIER_CONJUGATES(_elem_8_2, elementwise<8, 2>)
ESPALIER_ACCURACIES(_elem_16, elementwise<16, 1>)
ESPALIER_ACCURACIES(_elem_8, elementwise<8, 1>)
ESPALIER_ACCURACIES(_4x8_8x4, matrices<4, 8, 4>)

#undef ESPALIER_MATRICES
#undef ESPALIER_ACCURACIES
#undef ESPALIER_ACCURACY
#undef ESPALIER_CONJUGATES
#undef ESPALIER_MULTIPLICATIONS
#undef ESPALIER_OPERATIONS
#undef ESPALIER_MULTIPLY
#undef ESPALIER_LIST
