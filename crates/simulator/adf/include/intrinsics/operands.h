// How an intrinsic receives its arguments: registers as their native types, all else as `int`.
#pragma once

#include <espalier/core.hpp>
#include <espalier/cost/op.h>

namespace espalier::intrinsics {

using cost::Unit;

template <class T, unsigned N>
ESPALIER_INLINE const native_vector<T, N>& operand(const native_vector<T, N>& vector) {
  return vector;
}

template <class Tag, unsigned N>
ESPALIER_INLINE const native_accum<Tag, N>& operand(const native_accum<Tag, N>& accumulator) {
  return accumulator;
}

ESPALIER_INLINE int operand(int parameter) { return parameter; }

template <class T>
using operand_t = std::remove_cvref_t<decltype(operand(*static_cast<const T*>(nullptr)))>;

/// A vector or an accumulator, native or of the aie:: API.
template <class T>
concept Register = std::is_class_v<operand_t<T>>;

template <class T>
concept Accumulator = Register<T> && AccumTag<typename operand_t<T>::value_type>;

template <class T>
concept Vector = Register<T> && !Accumulator<T>;

template <class T>
concept Number = std::is_arithmetic_v<T>;

template <class T>
using element_t = typename operand_t<T>::value_type;

template <class T>
inline constexpr unsigned lanes_of = operand_t<T>::lanes;

/// The register of `Lanes` lanes with the elements of `R`.
template <class R, unsigned Lanes>
using resized_t =
    std::conditional_t<Accumulator<R>, native_accum<element_t<R>, Lanes>, native_vector<element_t<R>, Lanes>>;

template <unsigned Position, class First, class... Rest>
ESPALIER_INLINE const auto& nth(const First& first, const Rest&... rest) {
  if constexpr (Position == 0) return first;
  else return nth<Position - 1>(rest...);
}

/// An intrinsic's arguments, for finding its optional ones at compile time.
template <class... Args>
struct signature {
  static constexpr unsigned count = sizeof...(Args);

  static constexpr bool is_register(unsigned position) {
    constexpr bool registers[] = {std::is_class_v<Args>...};
    return position < count && registers[position];
  }

  template <unsigned Position>
  using type = std::remove_cvref_t<decltype(nth<Position>(*static_cast<const Args*>(nullptr)...))>;
};

/// The parameter at `Position`, or `otherwise` in a form of the intrinsic that lacks it.
template <unsigned Position, bool Present = true, class... Args>
ESPALIER_INLINE int parameter(int otherwise, const Args&... args) {
  if constexpr (Present) return nth<Position>(args...);
  else return otherwise;
}

}  // namespace espalier::intrinsics
