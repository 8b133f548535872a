// Conversions between element types, vectors and accumulators.
#pragma once

#include "expr.hpp"

namespace espalier::api {

template <class Out, class In>
ESPALIER_INLINE Out lane_to_fixed(In value, int shift) {
  if constexpr (is_complex<Out>) {
    return {lane_to_fixed<part_t<Out>>(value.real, shift), lane_to_fixed<part_t<Out>>(value.imag, shift)};
  } else if constexpr (std::is_same_v<In, bfloat16> && is_one_of<Out, int16, int32>) {
    // AIE-ML has an instruction for this pair, which floors and gives 32 bits.
    return Out(clamp_whole<int32>(__builtin_floor(float(value) * power_of_two(shift))));
  } else {
    return float_to_fixed<Out>(value, shift);
  }
}

template <class Out, class In>
ESPALIER_INLINE Out lane_to_float(In value, int shift) {
  if constexpr (is_complex<Out>) {
    return {lane_to_float<part_t<Out>>(value.real, shift), lane_to_float<part_t<Out>>(value.imag, shift)};
  } else {
    return back_to_lane<Out>(fixed_to_float(value, shift));
  }
}

template <class Out, class Lane, class T, unsigned N>
ESPALIER_INLINE aie::vector<Out, N> convert_lanes(Lane lane, const aie::vector<T, N>& v, int shift) {
  return map_lanes<Unit::Conversion, aie::vector<Out, N>>(lane, v, shift);
}

/// `Asked`, or where the caller named no type, the one with these parts that is complex if `In` is.
template <class Asked, class DefaultPart, class In>
using result_or_default_t =
    std::conditional_t<std::is_void_v<Asked>, maybe_complex<DefaultPart, is_complex<In>>, Asked>;

}  // namespace espalier::api

namespace aie {

/// Keeps the bits. `To` is an element type or, on AIE-ML, an accumulator tag.
template <class To, class Register>
  requires(Vector<Register> || Accum<Register>)
ESPALIER_INLINE auto vector_cast(const Register& from) {
  constexpr unsigned bits = Register::bits();
  if constexpr (detail::AccumTag<To>) {
    return detail::reinterpret<accum<To, bits / detail::bits_of<detail::accum_lane_t<To>>>>(from);
  } else if constexpr (Vector<Register>) {
    return from.template cast_to<To>();
  } else {
    return detail::reinterpret<vector<To, bits / detail::bits_of<To>>>(from);
  }
}

template <VectorOrOp V, class Wider = detail::unpacked_t<typename V::value_type>>
ESPALIER_INLINE auto unpack(const V& v) {
  if constexpr (detail::operation_of<V> == Operation::Sign) return v.first.template unpack_sign<Wider>(v.second);
  else return detail::evaluate(v).template unpack<Wider>();
}

template <VectorOrOp V, class Narrower = detail::packed_t<typename V::value_type>>
ESPALIER_INLINE auto pack(const V& v) {
  if constexpr (detail::operation_of<V> == Operation::Sign) return v.first.template pack_sign<Narrower>(v.second);
  else return detail::evaluate(v).template pack<Narrower>();
}

/// Takes an accumulator or an aie::mmul.
template <class T, class Acc>
ESPALIER_INLINE vector<T, Acc::size()> to_vector(const Acc& acc, int shift = 0) {
  if constexpr (requires { acc.first.to_accum(); }) {
    return acc.first.to_accum().template to_vector_sign<T>(acc.second, shift);
  } else if constexpr (detail::operation_of<Acc> == Operation::Sign) {
    return acc.first.template to_vector_sign<T>(acc.second, shift);
  } else {
    return detail::evaluate(acc).template to_vector<T>(shift);
  }
}

template <class Tag, VectorOrOp V>
ESPALIER_INLINE accum<Tag, V::size()> from_vector(const V& v, int shift = 0) {
  accum<Tag, V::size()> acc{detail::unset{}};
  if constexpr (detail::operation_of<V> == Operation::Sign) acc.from_vector_sign(v.first, v.second, shift);
  else acc.from_vector(detail::evaluate(v), shift);
  return acc;
}

/// `shift` is the number of fraction bits of the result.
template <class To = void, unsigned N, class T>
ESPALIER_INLINE auto to_fixed(const vector<T, N>& v, int shift = 0) {
  using Out = detail::result_or_default_t<To, int32, T>;
  return detail::convert_lanes<Out>([](T lane, int shift) { return detail::lane_to_fixed<Out>(lane, shift); }, v,
                                    shift);
}

template <class To = void, Elem E>
ESPALIER_INLINE auto to_fixed(const E& element, int shift = 0) {
  using In = detail::maybe_complex<float, ComplexElem<E>>;
  using Out = detail::result_or_default_t<To, int32, In>;
  constexpr auto body = [](In value, int shift) {
    // AIE1 converts to 32 bits and then drops the upper ones.
    using Direct = std::conditional_t<detail::is_aie1 && RealElem<E>, int32, Out>;
    return Out(detail::lane_to_fixed<Direct>(value, shift));
  };
  return detail::op<detail::Unit::Conversion>(body, detail::convert<In>(detail::scalar_of(element)), shift);
}

/// `shift` is the number of fraction bits of the input.
template <class To = void, VectorOrOp V>
ESPALIER_INLINE auto to_float(const V& v, int shift = 0) {
  using Out = detail::result_or_default_t<To, float, typename V::value_type>;
  constexpr auto lane = [](auto lane, int shift) { return detail::lane_to_float<Out>(lane, shift); };
  return detail::convert_lanes<Out>(lane, detail::evaluate(v), shift);
}

template <class To = void, Elem E>
ESPALIER_INLINE auto to_float(const E& element, int shift = 0) {
  using In = detail::maybe_complex<int32, ComplexElem<E>>;
  using Out = detail::result_or_default_t<To, float, In>;
  constexpr auto body = [](In value, int shift) { return detail::lane_to_float<Out>(value, shift); };
  return detail::op<detail::Unit::Conversion>(body, detail::convert<In>(detail::scalar_of(element)), shift);
}

template <class To = float, class Tag, unsigned N>
ESPALIER_INLINE vector<To, N> to_float(const accum<Tag, N>& acc, int shift = 0) {
  static_assert(detail::is_aie_ml && !Tag::is_floating && !Tag::is_complex,
                "to_float takes real integer accumulators, on AIE-ML");
  return to_float<To>(vector_cast<detail::accum_lane_t<Tag>>(acc), shift);
}

}  // namespace aie
