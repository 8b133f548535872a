// What all multiplications share: the type pairs that a device has, and their accumulators.
#pragma once

#include <espalier/core/multiply.hpp>

#include "../expr.hpp"

namespace espalier::api {

template <class A, class B>
constexpr bool has_multiplier() {
  if (is_floating<A> || is_floating<B>) return std::is_same_v<part_t<A>, part_t<B>> && is_lane_type<A>;
  if (!is_lane_type<A> || !is_lane_type<B> || part_bits<A> > 32 || part_bits<B> > 32) return false;
  constexpr unsigned narrower = std::min(part_bits<A>, part_bits<B>), wider = std::max(part_bits<A>, part_bits<B>);
  if (narrower <= 8)
    return wider <= 2 * narrower && !is_complex<A> && !is_complex<B> &&
           (is_aie_ml || wider == 8 || is_one_of<int16, A, B>);
  return is_aie_ml || (is_signed<A> && is_signed<B>);
}

template <class A, class B>
inline constexpr bool device_multiplies = has_multiplier<A, B>();

template <class A, class B>
inline constexpr unsigned default_accum_bits =
    is_floating<A> ? 32
    : is_aie1      ? (part_bits<A> == 32 && part_bits<B> == 32 ? 80 : 48)
    : is_complex<A> || is_complex<B> || part_bits<A> == 32 || part_bits<B> == 32 ? 64
                                                                                 : 32;

template <class A, class B>
using default_accum_tag_t =
    typename tag_of<default_accum_bits<A, B>, is_complex<A> || is_complex<B>, is_floating<A>>::type;
template <class Tag, class A, class B>
using accum_tag_or_default_t = std::conditional_t<std::is_same_v<Tag, accauto>, default_accum_tag_t<A, B>, Tag>;

template <class Tag, class A, class B>
inline constexpr bool accumulator_holds =
    Tag::is_floating == is_floating<A> && Tag::is_complex == (is_complex<A> || is_complex<B>);

/// What a multiplication starts from when it is given no accumulator.
template <class Acc>
struct fresh {};

template <class Acc>
ESPALIER_INLINE Acc starting_sums(const Acc& acc) {
  return acc;
}

/// Minus zero is the one float that leaves every first product as it is.
template <class Acc>
ESPALIER_INLINE Acc starting_sums(fresh<Acc>) {
  if constexpr (Acc::is_floating_point()) return generate<Acc>([](unsigned) { return -accum_lane_t<lane_t<Acc>>{}; });
  else return Acc();
}

/// Runs `Body{}(sums, operands...)` as one timed multiplication. `start` is an accumulator, a modifier of one, or
/// `fresh`.
template <class A, class B, unsigned ProductsPerLane, Unit U = Unit::LaneProduct, class Body, class Start, class... Operands>
ESPALIER_INLINE auto multiplication(Body, const Start& start, const Operands&... operands) {
  using First = evaluated_t<Start>;
  using Acc = decltype(starting_sums(evaluate(start)));
  static_assert(device_multiplies<A, B>, "this device cannot multiply these two element types");
  static_assert(!device_multiplies<A, B> || accumulator_holds<lane_t<Acc>, A, B>,
                "this accumulator cannot hold products of these two element types");
  constexpr auto body = [](const First& first, const Operands&... operands) {
    Acc sums = starting_sums(first);
    if constexpr (device_multiplies<A, B> && accumulator_holds<lane_t<Acc>, A, B>) Body{}(sums.lane, operands...);
    return sums;
  };
  return op<U, 0, cost::element_of<A>, cost::element_of<B>, ProductsPerLane>(body, evaluate(start), operands...);
}

/// The signs that the modifiers on these operands ask for.
template <bool Subtract, class Start, class A, class B>
inline constexpr product_form form_of{Subtract != (operation_of<Start> == Operation::Acc_Sub), is_conjugated<A>,
                                      is_conjugated<B>};

/// An operand as `multiply_add` can read it: modifiers applied, and no lane narrower than a byte.
template <class T>
ESPALIER_INLINE decltype(auto) factor(const T& operand) {
  if constexpr (is_nibble<lane_t<evaluated_t<T>>>)
    return modify([](auto lane) { return int8(lane); }, evaluate(operand));
  else return evaluate(operand);
}

template <class T>
ESPALIER_INLINE auto lanes_or_value(const T& operand) {
  if constexpr (aie::Vector<T>) return &operand.lane[0];
  else return operand;
}

}  // namespace espalier::api
