// Sums, signs, bits and shifts, lane by lane, and their reductions.
#pragma once

#include "expr.hpp"

namespace espalier::api {

/// The accumulator through which the device shifts a vector of T.
template <class T>
using shifting_tag_t = typename tag_of<(is_aie1                              ? 48
                                        : part_bits<T> > 16 || is_complex<T> ? 64
                                                                             : 32),
                                       is_complex<T>, false>::type;

template <class T, unsigned N>
ESPALIER_INLINE aie::vector<T, N> shifted(const aie::vector<T, N>& v, int up, int down) {
  return aie::accum<shifting_tag_t<T>, N>(v, up).template to_vector<T>(down);
}

template <bool Subtract>
struct lane_saturating {
  template <class T>
  ESPALIER_INLINE T operator()(T a, T b) const {
    using Wide = maybe_complex<int_t<(part_bits<T> < 32 ? 32 : 64)>, is_complex<T>>;
    const Wide exact = Subtract ? convert<Wide>(a) - convert<Wide>(b) : convert<Wide>(a) + convert<Wide>(b);
    return saturate_parts<T>(exact, tile_modes.saturation);
  }
};

/// An accumulator plus or minus another, a vector or a scalar.
template <bool Subtract, class AccOperand, class Operand>
ESPALIER_INLINE auto add_to_accumulator(const AccOperand& acc, const Operand& operand) {
  using Acc = evaluated_t<AccOperand>;
  if constexpr (aie::Elem<Operand>) {
    return add_to_accumulator<Subtract>(acc, aie::broadcast<lane_t<Operand>, Acc::size()>(operand));
  } else {
    constexpr auto body = [](const Acc& a, const auto& operand) {
      const Acc b(operand);
      constexpr bool minus = Subtract != (operation_of<AccOperand> == Operation::Acc_Sub);
      return generate<Acc>([&](unsigned i) { return minus ? a.lane[i] - b.lane[i] : a.lane[i] + b.lane[i]; });
    };
    return op<multiply_unit<lane_t<Acc>>>(body, evaluate(acc), evaluate(operand));
  }
}

template <class T>
concept Addend = aie::AccumOrOp<T> || aie::Vector<T> || aie::Elem<T>;

}  // namespace espalier::api

namespace aie {

#define ESPALIER_LANEWISE(name, ...)                  \
  template <class A, class B>                         \
    requires detail::Lanewise<A, B>                   \
  ESPALIER_INLINE auto name(const A& a, const B& b) { \
    return detail::zip_lanes(__VA_ARGS__, a, b);      \
  }
ESPALIER_LANEWISE(add, detail::lane_sum{})
ESPALIER_LANEWISE(sub, detail::lane_difference{})
ESPALIER_LANEWISE(saturating_add, detail::lane_saturating<false>{})
ESPALIER_LANEWISE(saturating_sub, detail::lane_saturating<true>{})
ESPALIER_LANEWISE(bit_and, [](auto x, auto y) { return decltype(x)(x & y); })
ESPALIER_LANEWISE(bit_or, [](auto x, auto y) { return decltype(x)(x | y); })
ESPALIER_LANEWISE(bit_xor, [](auto x, auto y) { return decltype(x)(x ^ y); })
#undef ESPALIER_LANEWISE

template <AccumOrOp Acc, detail::Addend Operand>
ESPALIER_INLINE auto add(const Acc& acc, const Operand& operand) {
  return detail::add_to_accumulator<false>(acc, operand);
}

template <AccumOrOp Acc, detail::Addend Operand>
ESPALIER_INLINE auto sub(const Acc& acc, const Operand& operand) {
  return detail::add_to_accumulator<true>(acc, operand);
}

#define ESPALIER_UNARY(name, ...)                                                     \
  template <class T, unsigned N>                                                      \
  ESPALIER_INLINE vector<T, N> name(const vector<T, N>& v) {                          \
    return detail::map_lanes<detail::vector_unit<T>, vector<T, N>>(__VA_ARGS__, v);   \
  }                                                                                   \
  template <Elem E>                                                                   \
  ESPALIER_INLINE detail::lane_t<E> name(const E& element) {                          \
    return detail::op<detail::Unit::Scalar>(__VA_ARGS__, detail::scalar_of(element)); \
  }
ESPALIER_UNARY(abs, detail::lane_abs{})
ESPALIER_UNARY(neg, detail::lane_negation{})
ESPALIER_UNARY(conj, detail::lane_conjugate{})
ESPALIER_UNARY(bit_not, [](auto x) { return decltype(x)(~x); })
#undef ESPALIER_UNARY

template <class Tag, unsigned N>
ESPALIER_INLINE accum<Tag, N> neg(const accum<Tag, N>& acc) {
  constexpr auto body = [](const accum<Tag, N>& acc) {
    return detail::generate<accum<Tag, N>>([&](unsigned i) { return -acc.lane[i]; });
  };
  return detail::op<detail::multiply_unit<Tag>>(body, acc);
}

// Shifts pass through an accumulator, so they follow the rounding and saturation modes.
template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> upshift(const vector<T, N>& v, unsigned shift) {
  return detail::shifted(v, shift, 0);
}

template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> downshift(const vector<T, N>& v, unsigned shift) {
  return detail::shifted(v, 0, shift);
}

template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> logical_downshift(const vector<T, N>& v, unsigned shift) {
  return downshift(v.template cast_to<detail::uint_t<detail::part_bits<T>>>(), shift).template cast_to<T>();
}

/// Integer sums wrap at the width of T. A sum of bfloat16 is rounded only at the end.
template <class T, unsigned N>
ESPALIER_INLINE T reduce_add(const vector<T, N>& v) {
  if constexpr (std::is_same_v<T, bfloat16>) {
    constexpr auto body = [](const vector<T, N>& v) {
      return detail::back_to_lane<T>(detail::reduce_lanes(detail::lane_sum{}, accum<accfloat, N>(v).to_vector()));
    };
    return detail::op<detail::Unit::Reduce, __builtin_ctz(N)>(body, v);
  } else {
    return detail::reduce_lanes(detail::lane_sum{}, v);
  }
}

/// Lane i holds the sum of the i-th vector.
template <class T, unsigned N, Vector... Others>
ESPALIER_INLINE vector<T, N> reduce_add_v(const vector<T, N>& v, const Others&... others) {
  constexpr auto body = [](const auto&... each) { return vector<T, N>(reduce_add(each)...); };
  return detail::op<detail::Unit::Reduce, __builtin_ctz(N) + sizeof...(Others)>(body, v, others...);
}

template <class T, unsigned N>
ESPALIER_INLINE T reduce_mul(const vector<T, N>& v) {
  return detail::reduce_lanes(detail::lane_product{}, v);
}

}  // namespace aie
