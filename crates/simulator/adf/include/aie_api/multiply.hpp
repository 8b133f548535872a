// Multiplications lane by lane.
#pragma once

#include "arithmetic.hpp"
#include "detail/products.hpp"

namespace espalier::api {

template <class A, class B>
concept Factors =
    (aie::VectorOrOp<A> && (aie::VectorOrOp<B> || aie::ElemOrOp<B>)) || (aie::ElemOrOp<A> && aie::VectorOrOp<B>);

template <class A, class B>
inline constexpr unsigned product_lanes = std::conditional_t<aie::VectorOrOp<A>, A, B>::size();

template <class Tag, class A, class B>
using product_t = aie::accum<accum_tag_or_default_t<Tag, lane_t<A>, lane_t<B>>, product_lanes<A, B>>;

template <class T, unsigned N>
inline constexpr bool has_lanes = T::size() == N;
template <aie::ElemOrOp T, unsigned N>
inline constexpr bool has_lanes<T, N> = true;

template <unsigned N, product_form Form>
struct lanewise_product {
  template <class Lane, class A, class B>
  ESPALIER_INLINE void operator()(Lane* sums, const A& a, const B& b) const {
    multiply_add<N, Form>(sums, lanes_or_value(a), lanes_or_value(b));
  }
};

template <bool Subtract, unsigned N, class Start, class A, class B>
ESPALIER_INLINE auto multiply_lanes(const Start& start, const A& a, const B& b) {
  static_assert(has_lanes<A, N> && has_lanes<B, N>,
                "the operands of a multiplication must have the same number of lanes");
  using Body = lanewise_product<N, form_of<Subtract, Start, A, B>>;
  return multiplication<lane_t<A>, lane_t<B>, 1>(Body{}, start, factor(a), factor(b));
}

template <unsigned Lanes, class Start, class Coeff, class Data, class... Rest>
ESPALIER_INLINE auto weighted_sum(const Start& start, const Coeff& coeff, unsigned coeff_start, const Data& data,
                                  const Rest&... rest) {
  constexpr auto body = [](auto* sums, const auto& coeff, unsigned next, const auto&... each) {
    constexpr product_form form = form_of<false, Start, Coeff, Data>;
    (multiply_add<Lanes, form>(sums, coeff.at(next++ % Coeff::size()), lanes_or_value(each)), ...);
  };
  static_assert(Data::size() >= Lanes, "accumulate needs data vectors of at least as many lanes as its result");
  return multiplication<lane_t<Coeff>, lane_t<Data>, 1 + sizeof...(Rest)>(body, start, factor(coeff), coeff_start,
                                                                          factor(data), factor(rest)...);
}

template <unsigned Lanes, class Start, class Coeff, class Data, size_t Count>
ESPALIER_INLINE auto weighted_sum(const Start& start, const Coeff& coeff, unsigned coeff_start,
                                  const std::array<Data, Count>& data) {
  return [&]<size_t... Index>(std::index_sequence<Index...>) __aie_inline {
    return weighted_sum<Lanes>(start, coeff, coeff_start, data[Index]...);
  }(std::make_index_sequence<Count>{});
}

template <class Data>
struct data_lane : lane_type<Data> {};
template <class Data, size_t Count>
struct data_lane<std::array<Data, Count>> : lane_type<Data> {};

}  // namespace espalier::api

namespace aie {

template <AccumElemBaseType Tag = accauto, class A, class B>
  requires detail::Factors<A, B>
ESPALIER_INLINE auto mul(const A& a, const B& b) {
  return detail::multiply_lanes<false, detail::product_lanes<A, B>>(detail::fresh<detail::product_t<Tag, A, B>>{}, a,
                                                                    b);
}

template <AccumElemBaseType Tag = accauto, class A, class B>
  requires detail::Factors<A, B>
ESPALIER_INLINE auto negmul(const A& a, const B& b) {
  return detail::multiply_lanes<true, detail::product_lanes<A, B>>(detail::fresh<detail::product_t<Tag, A, B>>{}, a, b);
}

template <AccumOrOp Acc, class A, class B>
  requires detail::Factors<A, B>
ESPALIER_INLINE auto mac(const Acc& acc, const A& a, const B& b) {
  return detail::multiply_lanes<false, Acc::size()>(acc, a, b);
}

template <AccumOrOp Acc, class A, class B>
  requires detail::Factors<A, B>
ESPALIER_INLINE auto msc(const Acc& acc, const A& a, const B& b) {
  return detail::multiply_lanes<true, Acc::size()>(acc, a, b);
}

template <AccumElemBaseType Tag = accauto, Vector V>
ESPALIER_INLINE auto mul_square(const V& v) {
  return aie::mul<Tag>(v, v);
}

template <AccumOrOp Acc, Vector V>
ESPALIER_INLINE auto mac_square(const Acc& acc, const V& v) {
  return aie::mac(acc, v, v);
}

template <AccumOrOp Acc, Vector V>
ESPALIER_INLINE auto msc_square(const Acc& acc, const V& v) {
  return aie::msc(acc, v, v);
}

/// `coeff[coeff_start] * data0 + coeff[coeff_start + 1] * data1 + ...`. The vectors may also come as one std::array.
template <unsigned Lanes, AccumElemBaseType Tag = accauto, Vector Coeff, class Data, class... Rest>
ESPALIER_INLINE auto accumulate(const Coeff& coeff, unsigned coeff_start, const Data& data, const Rest&... rest) {
  using Chosen = detail::accum_tag_or_default_t<Tag, detail::lane_t<Coeff>, typename detail::data_lane<Data>::type>;
  return detail::weighted_sum<Lanes>(detail::fresh<accum<Chosen, Lanes>>{}, coeff, coeff_start, data, rest...);
}

template <unsigned Lanes = 0, AccumOrOp Acc, Vector Coeff, class... Data>
ESPALIER_INLINE auto accumulate(const Acc& acc, const Coeff& coeff, unsigned coeff_start, const Data&... data) {
  return detail::weighted_sum<Acc::size()>(acc, coeff, coeff_start, data...);
}

template <unsigned Lanes, unsigned CoeffStart = 0, AccumElemBaseType Tag = accauto, Vector Coeff, Vector... Data>
ESPALIER_INLINE auto accumulate(const Coeff& coeff, const Data&... data) {
  return aie::accumulate<Lanes, Tag>(coeff, CoeffStart, data...);
}

/// The squared magnitude of each lane. Integer results are shifted, rounded and saturated.
template <class Out = int32, class Part, unsigned N>
ESPALIER_INLINE auto abs_square(const vector<detail::complex<Part>, N>& v, int shift = 0) {
  using Acc = accum<detail::default_accum_tag_t<Part, std::conditional_t<std::is_same_v<Part, int16>, int32, Part>>, N>;
  constexpr auto body = [](auto* sums, const auto& v) {
    using Sum = std::remove_pointer_t<decltype(sums)>;
    for (unsigned i = 0; i < N; ++i)
      sums[i] = Sum(v.lane[i].real) * v.lane[i].real + Sum(v.lane[i].imag) * v.lane[i].imag;
  };
  const Acc squares = detail::multiplication<Part, Part, 2>(body, detail::fresh<Acc>{}, v);
  return squares.template to_vector<std::conditional_t<detail::is_floating<Part>, Part, Out>>(shift);
}

template <ComplexElem E>
ESPALIER_INLINE detail::part_t<detail::lane_t<E>> abs_square(const E& element) {
  const auto value = detail::scalar_of(element);
  return value.real * value.real + value.imag * value.imag;
}

}  // namespace aie
