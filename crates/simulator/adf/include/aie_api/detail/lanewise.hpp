// Operations that treat each lane alone, with a scalar standing for a vector on either side.
#pragma once

#include "../mask.hpp"
#include "../memory.hpp"

namespace espalier::api {

template <class A, class B>
concept Lanewise = (aie::Vector<A> && (aie::Vector<B> || aie::Elem<B>)) || (aie::Elem<A> && aie::Vector<B>);

template <aie::Vector V>
using plain_vector_t = aie::vector<typename V::value_type, V::size()>;
template <class A, class B>
using common_vector_t = plain_vector_t<std::conditional_t<aie::Vector<A>, A, B>>;

template <class V, class Operand>
ESPALIER_INLINE decltype(auto) as_vector(const Operand& operand) {
  using T = typename V::value_type;
  if constexpr (aie::Elem<Operand>) {
    return aie::broadcast<T, V::size()>(convert<T>(scalar_of(operand)));
  } else {
    static_assert(std::is_base_of_v<V, Operand>, "both vectors must have the same element type and size");
    if constexpr (std::is_base_of_v<V, Operand>) return static_cast<const V&>(operand);
    else return V();
  }
}

// `Lane` is a lambda that captures nothing. The values in `extra` follow the lanes as its arguments.
template <Unit U, class Out, unsigned Issues = 0, class Lane, class T, unsigned N, class... Extra>
ESPALIER_INLINE Out map_lanes(Lane, const aie::vector<T, N>& v, Extra... extra) {
  constexpr auto body = [](const aie::vector<T, N>& v, Extra... extra) {
    return generate<Out>([&](unsigned i) { return Lane{}(v.at(i), extra...); });
  };
  return op<U, Issues>(body, v, extra...);
}

template <class Lane, class A, class B, class... Extra>
ESPALIER_INLINE auto zip_lanes(Lane, const A& a, const B& b, Extra... extra) {
  using V = common_vector_t<A, B>;
  constexpr auto body = [](const V& a, const V& b, Extra... extra) {
    return generate<V>([&](unsigned i) { return Lane{}(a.at(i), b.at(i), extra...); });
  };
  constexpr Unit unit = requires { Lane::compares; } ? Unit::Compare : vector_unit<lane_t<V>>;
  return op<unit>(body, as_vector<V>(a), as_vector<V>(b), extra...);
}

template <class Lane, class A, class B>
ESPALIER_INLINE auto compare_lanes(Lane, const A& a, const B& b) {
  using V = common_vector_t<A, B>;
  constexpr auto body = [](const V& a, const V& b) {
    return aie::mask<V::size()>::where([&](unsigned i) { return Lane{}(a.at(i), b.at(i)); });
  };
  return op<Unit::Compare>(body, as_vector<V>(a), as_vector<V>(b));
}

/// Folds the upper half onto the lower until one lane is left, which fixes the order of a float sum.
template <class Lane, class T, unsigned N>
ESPALIER_INLINE T reduce_lanes(Lane, const aie::vector<T, N>& v) {
  constexpr auto body = [](const aie::vector<T, N>& v) {
    if constexpr (N == 1) return v.at(0);
    else if constexpr (is_nibble<T>) return T(reduce_lanes(Lane{}, v.unpack()));
    else return reduce_lanes(Lane{}, zip_lanes(Lane{}, v.template extract<N / 2>(0), v.template extract<N / 2>(1)));
  };
  return op<Unit::Reduce, __builtin_ctz(N)>(body, v);
}

/// Arithmetic on bfloat16 passes through a float accumulator, so the tile's rounding mode applies on the way back.
template <class T, class Value>
ESPALIER_INLINE T back_to_lane(Value value) {
  if constexpr (std::is_same_v<T, bfloat16>) return to_bfloat16(value, tile_modes.rounding);
  else if constexpr (std::is_same_v<T, cbfloat16>)
    return {back_to_lane<bfloat16>(value.real), back_to_lane<bfloat16>(value.imag)};
  else return T(value);
}

template <class T>
ESPALIER_INLINE auto computable(T lane) {
  if constexpr (is_floating<T>) return convert<maybe_complex<float, is_complex<T>>>(lane);
  else return lane;
}

// Named, not lambdas, so that all users of an operation share its instantiations.
struct lane_sum {
  template <class T>
  ESPALIER_INLINE T operator()(T a, T b) const {
    return back_to_lane<T>(computable(a) + computable(b));
  }
};
struct lane_difference {
  template <class T>
  ESPALIER_INLINE T operator()(T a, T b) const {
    return back_to_lane<T>(computable(a) - computable(b));
  }
};
struct lane_product {
  template <class T>
  ESPALIER_INLINE T operator()(T a, T b) const {
    return back_to_lane<T>(computable(a) * computable(b));
  }
};
struct lane_max {
  static constexpr bool compares = true;
  template <class T>
  ESPALIER_INLINE T operator()(T a, T b) const {
    return a < b ? b : a;
  }
  template <class T>
  ESPALIER_INLINE T operator()(T a, T b, bool sign) const {
    return with_sign(a, sign) < with_sign(b, sign) ? b : a;
  }
};
struct lane_min {
  static constexpr bool compares = true;
  template <class T>
  ESPALIER_INLINE T operator()(T a, T b) const {
    return b < a ? b : a;
  }
  template <class T>
  ESPALIER_INLINE T operator()(T a, T b, bool sign) const {
    return with_sign(b, sign) < with_sign(a, sign) ? b : a;
  }
};
struct lane_abs {
  template <class T>
  ESPALIER_INLINE T operator()(T a) const {
    static_assert(!is_complex<T>, "abs takes real values; for complex ones there is abs_square");
    if constexpr (is_floating<T>) return T(__builtin_fabsf(a));
    else return a < 0 ? T(-a) : a;
  }
};
struct lane_negation {
  template <class T>
  ESPALIER_INLINE T operator()(T a) const {
    if constexpr (is_signed<T>) return T(-a);
    else return a;
  }
};
struct lane_conjugate {
  template <class T>
  ESPALIER_INLINE T operator()(T a) const {
    return {a.real, part_t<T>(-a.imag)};
  }
};

}  // namespace espalier::api
