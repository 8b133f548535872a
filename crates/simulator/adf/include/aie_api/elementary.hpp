// Roots, inverses, sines and division. The scalar unit's tables are not public, so its results are correctly rounded.
#pragma once

#include "convert.hpp"
#include "detail/approximations.hpp"
#include "multiply.hpp"

namespace espalier::api {

struct lane_sqrt {
  template <class T>
  ESPALIER_INLINE T operator()(T x) const {
    static_assert(is_floating<T> && !is_complex<T>, "sqrt takes real floating-point values");
    return T(__builtin_sqrtf(x));
  }
};

/// Whether AIE-ML computes an inverse of this operand on its vector unit.
template <class T>
inline constexpr bool is_approximated = !is_aie1 && (!aie::Elem<T> || std::is_same_v<lane_t<T>, bfloat16>);

template <bool Approximate>
struct lane_invsqrt {
  template <class T>
  ESPALIER_INLINE T operator()(T x) const {
    static_assert(is_floating<T> && !is_complex<T>, "invsqrt takes real floating-point values");
    if constexpr (Approximate) return approximate_inverse_root(x);
    else return T(1 / __builtin_sqrt(float(x)));
  }
};

template <bool Approximate>
struct lane_inverse {
  template <class T>
  ESPALIER_INLINE T operator()(T x) const {
    static_assert(is_floating<T>, "inv takes floating-point values");
    if constexpr (is_complex<T>) return lane_conjugate{}(x) * (*this)(x.real * x.real + x.imag * x.imag);
    else if constexpr (Approximate) return approximate_inverse(x);
    else return T(1 / float(x));
  }
};

/// Floats are radians and go through the fixed-point table, so their results have 15 fraction bits too.
struct lane_sincos {
  template <class T>
  ESPALIER_INLINE auto operator()(T angle) const {
    static_assert(is_aie1 || sizeof(T) == 0, "only AIE1 has a sine and a cosine");
    if constexpr (is_floating<T>) {
      return lane_to_float<cfloat>(sincos_q15(float_to_fixed(float(angle) * 0.318309886183790671538f, 31)), 15);
    } else {
      return sincos_q15(angle);
    }
  }
};

/// The scalar unit works through a vector one lane at a time.
template <class Lane, class T>
ESPALIER_INLINE auto on_scalar_unit(Lane lane, const T& operand) {
  if constexpr (aie::Elem<T>) {
    return op<Unit::Elementary>(lane, scalar_of(operand));
  } else if constexpr (aie::Accum<T>) {
    return T(on_scalar_unit(lane, operand.to_vector()));
  } else {
    return map_lanes<Unit::Elementary, aie::vector<decltype(lane(operand.at(0))), T::size()>, T::size()>(lane, operand);
  }
}

template <class T>
concept ElementaryOperand = aie::Elem<T> || aie::Vector<T> || aie::Accum<T>;

/// The sine, or else the cosine. A vector keeps its element type.
template <bool Sine, class T>
ESPALIER_INLINE auto trigonometric(const T& angle) {
  constexpr auto lane = [](auto angle) {
    const auto both = lane_sincos{}(angle);
    using Out = std::conditional_t<aie::Vector<T>, decltype(angle), decltype(both.real)>;
    return Out(Sine ? both.imag : both.real);
  };
  return on_scalar_unit(lane, angle);
}

}  // namespace espalier::api

namespace aie {

#define ESPALIER_ELEMENTARY(name, ...)    \
  template <detail::ElementaryOperand T>  \
  ESPALIER_INLINE auto name(const T& x) { \
    return __VA_ARGS__;                   \
  }
ESPALIER_ELEMENTARY(sqrt, detail::on_scalar_unit(detail::lane_sqrt{}, x))
ESPALIER_ELEMENTARY(invsqrt, detail::on_scalar_unit(detail::lane_invsqrt<detail::is_approximated<T>>{}, x))
ESPALIER_ELEMENTARY(inv, detail::on_scalar_unit(detail::lane_inverse<detail::is_approximated<T>>{}, x))
ESPALIER_ELEMENTARY(sincos_complex, detail::on_scalar_unit(detail::lane_sincos{}, x))
ESPALIER_ELEMENTARY(sin, detail::trigonometric<true>(x))
ESPALIER_ELEMENTARY(cos, detail::trigonometric<false>(x))
#undef ESPALIER_ELEMENTARY

/// The sine, then the cosine.
template <detail::ElementaryOperand T>
ESPALIER_INLINE auto sincos(const T& angle) {
  const auto both = sincos_complex(angle);
  if constexpr (Elem<T>) {
    return std::pair(both.imag, both.real);
  } else {
    using Part = typename T::value_type;
    return std::pair(detail::modify([](auto lane) { return Part(lane.imag); }, both),
                     detail::modify([](auto lane) { return Part(lane.real); }, both));
  }
}

/// Multiplies by the inverse, as the device does, so the last bit may differ from a true quotient's.
template <Vector V, class Divisor>
  requires(Vector<Divisor> || Elem<Divisor>)
ESPALIER_INLINE auto div(const V& v, const Divisor& divisor) {
  if constexpr (detail::is_complex<detail::lane_t<Divisor>>) {
    return aie::mul(aie::mul(v, op_conj(divisor)).to_vector(), aie::inv(abs_square(divisor)));
  } else {
    return aie::mul(v, aie::inv(divisor));
  }
}

}  // namespace aie
