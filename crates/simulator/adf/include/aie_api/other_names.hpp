// Names from older releases of the API, and the traits and inner names that AMD's own libraries reach for.
#pragma once

#include "compare.hpp"
#include "mmul.hpp"
#include "multiply.hpp"
#include "reshape.hpp"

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
inline constexpr bool is_unsigned_v = !is_signed<T>;
template <class T>
inline constexpr bool is_real_v = !is_complex<T>;
template <class T>
inline constexpr bool is_valid_element_type_v = is_lane_type<T>;
template <class T>
inline constexpr bool is_valid_accum_type_v = AccumTag<T>;
template <class T>
inline constexpr bool is_vector_v = Vector<T>;
template <class T>
inline constexpr bool is_accum_v = Accum<T>;
template <class T>
inline constexpr bool is_mask_v = Mask<T>;

}  // namespace detail

template <class T>
concept SparseVector = (detail::kind_of<T> == detail::kind::sparse_vector);
template <class T>
concept SparseVectorOrOp = SparseVector<T>;
template <class T>
concept Mmul = requires(const T& product) { product.to_accum(); };

#define ESPALIER_TRAIT(name, ...)                   \
  template <class T>                                \
  struct name : std::bool_constant<__VA_ARGS__> {}; \
  template <class T>                                \
  inline constexpr bool name##_v = __VA_ARGS__;
ESPALIER_TRAIT(is_elem, Elem<T>)
ESPALIER_TRAIT(is_vector, Vector<T>)
ESPALIER_TRAIT(is_sparse_vector, SparseVector<T>)
ESPALIER_TRAIT(is_accum, Accum<T>)
ESPALIER_TRAIT(is_mask, Mask<T>)
ESPALIER_TRAIT(is_mmul, Mmul<T>)
ESPALIER_TRAIT(is_elem_or_op, ElemOrOp<T>)
ESPALIER_TRAIT(is_vector_or_op, VectorOrOp<T>)
ESPALIER_TRAIT(is_accum_or_op, AccumOrOp<T>)
#undef ESPALIER_TRAIT

template <class A, class B>
inline constexpr bool is_same_vector_v = std::is_same_v<detail::lane_t<A>, detail::lane_t<B>> && A::size() == B::size();

template <unsigned M, unsigned K, unsigned N, AccumElemBaseType Tag = accauto, VectorOrOp A, VectorOrOp B>
ESPALIER_INLINE auto mmul_fn(const A& a, const B& b) {
  mmul<M, K, N, detail::lane_t<A>, detail::lane_t<B>, Tag> product;
  product.mul(a, b);
  return product;
}

template <unsigned M, unsigned K, unsigned N, Accum Acc, VectorOrOp A, VectorOrOp B>
ESPALIER_INLINE auto mmac_fn(const Acc& acc, const A& a, const B& b) {
  mmul<M, K, N, detail::lane_t<A>, detail::lane_t<B>, detail::lane_t<Acc>> product(acc);
  product.mac(a, b);
  return product;
}

template <Mmul Product, VectorOrOp A, VectorOrOp B>
ESPALIER_INLINE Product mmac_fn(Product& product, const A& a, const B& b) {
  product.mac(a, b);
  return product;
}

/// The even chunks of `a` and `b` in turn, and then the odd ones.
template <Vector V>
ESPALIER_INLINE auto interleave_butterfly(const V& a, const V& b, unsigned chunk) {
  constexpr auto source = []<class Index>(auto lane, Index chunk, Index odd) {
    const auto within = (lane & Index(~chunk)) + Index(odd * chunk);
    return (lane & chunk) != 0 ? within + Index(V::size()) : within;
  };
  return detail::both_halves(source, a, b, chunk);
}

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
