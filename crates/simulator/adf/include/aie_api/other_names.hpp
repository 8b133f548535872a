// Names from older releases of the API, and the traits and inner names that AMD's own libraries reach for.
#pragma once

#include "compare.hpp"
#include "multiply.hpp"

namespace aie {

namespace detail {

using aie::AccumClass;

template <AccumClass Class>
inline constexpr bool is_complex_class = Class == AccumClass::CInt || Class == AccumClass::CFP;
template <AccumClass Class>
inline constexpr bool is_floating_class = Class == AccumClass::FP || Class == AccumClass::CFP;

template <AccumClass Class, unsigned Bits>
using accum_tag_t = native_tag_t<types::accum_tag<Bits, is_complex_class<Class>, is_floating_class<Class>>>;
template <AccumClass Class, unsigned Bits, unsigned Elems>
using accum = aie::accum<accum_tag_t<Class, Bits>, Elems>;

template <class T>
inline constexpr AccumClass accum_class_for_type_v = AccumClass(2 * is_floating<T> + is_complex<T>);
template <class T, unsigned Bits = default_accum_bits<T, T>>
using accum_tag_for_type = accum_tag_t<accum_class_for_type_v<T>, Bits>;
template <class A, class B, unsigned Bits = default_accum_bits<A, B>>
using accum_tag_for_mul_types = accum_tag_for_type<maybe_complex<part_t<A>, is_complex<A> || is_complex<B>>, Bits>;

template <class T, unsigned Elems>
using native_vector_type_t = native_vector<T, Elems>;

template <class T>
inline constexpr unsigned type_bits_v = bits_of<T>;
template <class T>
inline constexpr bool is_complex_v = is_complex<T>;
template <class T>
inline constexpr bool is_floating_point_v = is_floating<T>;
template <class T>
inline constexpr bool is_integral_v = !is_floating<T>;
template <class T>
inline constexpr bool is_signed_v = is_signed<T>;
template <class T>
inline constexpr bool is_vector_v = Vector<T>;
template <class T>
inline constexpr bool is_accum_v = Accum<T>;
template <class T>
inline constexpr bool is_mask_v = Mask<T>;

}  // namespace detail

template <class A, class B>
inline constexpr bool is_valid_mul_op_v = detail::device_multiplies<detail::lane_t<A>, detail::lane_t<B>>;

template <unsigned Bits, unsigned Elems>
using int_accum = detail::accum<AccumClass::Int, Bits, Elems>;
template <unsigned Bits, unsigned Elems>
using cint_accum = detail::accum<AccumClass::CInt, Bits, Elems>;
template <unsigned Bits, unsigned Elems>
using fp_accum = detail::accum<AccumClass::FP, Bits, Elems>;
template <unsigned Bits, unsigned Elems>
using cfp_accum = detail::accum<AccumClass::CFP, Bits, Elems>;

#define ESPALIER_OLDER_NAME(older, present)               \
  template <Vector... Vectors>                            \
  ESPALIER_INLINE auto older(const Vectors&... vectors) { \
    return present(vectors...);                           \
  }
ESPALIER_OLDER_NAME(add_reduce, reduce_add)
ESPALIER_OLDER_NAME(add_reduce_v, reduce_add_v)
ESPALIER_OLDER_NAME(mul_reduce, reduce_mul)
ESPALIER_OLDER_NAME(max_reduce, reduce_max)
ESPALIER_OLDER_NAME(min_reduce, reduce_min)
#undef ESPALIER_OLDER_NAME

}  // namespace aie
