// Loads, stores, and vectors made from a constant.
#pragma once

#include "accum.hpp"

namespace espalier::api {

template <class T>
ESPALIER_INLINE T* floor_address(T* pointer, size_t bytes) {
  return reinterpret_cast<T*>(reinterpret_cast<uintptr_t>(pointer) & ~uintptr_t(bytes - 1));
}

}  // namespace espalier::api

namespace aie {

template <unsigned Elems, aie_dm_resource = aie_dm_resource::none, class T>
ESPALIER_INLINE vector<T, Elems> load_v(const T* from) {
  vector<T, Elems> v{detail::unset{}};
  v.load(from);
  return v;
}

template <aie_dm_resource = aie_dm_resource::none, class T>
ESPALIER_INLINE vector<T> load_v(const T* from) {
  return load_v<native_vector_length_v<T>>(from);
}

template <unsigned Elems, aie_dm_resource = aie_dm_resource::none, class T>
ESPALIER_INLINE vector<T, Elems> load_unaligned_v(const T* from, unsigned aligned_elems = 1) {
  vector<T, Elems> v{detail::unset{}};
  v.load_unaligned(from, aligned_elems);
  return v;
}

template <aie_dm_resource = aie_dm_resource::none, class T>
ESPALIER_INLINE vector<T> load_unaligned_v(const T* from, unsigned aligned_elems = 1) {
  return load_unaligned_v<native_vector_length_v<T>>(from, aligned_elems);
}

template <unsigned Elems, aie_dm_resource = aie_dm_resource::none, class T>
ESPALIER_INLINE vector<T, Elems> load_floor_bytes_v(const T* from, size_t bytes) {
  return load_v<Elems>(detail::floor_address(from, bytes));
}

template <unsigned Elems, aie_dm_resource = aie_dm_resource::none, class T>
ESPALIER_INLINE vector<T, Elems> load_floor_v(const T* from, unsigned elements = Elems) {
  return load_floor_bytes_v<Elems>(from, elements * detail::bits_of<T> / 8);
}

template <aie_dm_resource = aie_dm_resource::none, class T, unsigned Elems>
ESPALIER_INLINE T* store_v(T* to, const vector<T, Elems>& v) {
  v.store(to);
  return to;
}

template <unsigned Elems, aie_dm_resource = aie_dm_resource::none, class T>
ESPALIER_INLINE T* store_unaligned_v(T* to, const vector<T, Elems>& v, unsigned aligned_elems = 1) {
  v.store_unaligned(to, aligned_elems);
  return to;
}

template <aie_dm_resource = aie_dm_resource::none, class T, unsigned Elems>
ESPALIER_INLINE T* store_floor_bytes_v(T* to, const vector<T, Elems>& v, size_t bytes) {
  return store_v(detail::floor_address(to, bytes), v);
}

template <aie_dm_resource = aie_dm_resource::none, class T, unsigned Elems>
ESPALIER_INLINE T* store_floor_v(T* to, const vector<T, Elems>& v, unsigned elements = Elems) {
  return store_floor_bytes_v(to, v, elements * detail::bits_of<T> / 8);
}

template <Elem E, unsigned Elems = native_vector_length_v<detail::lane_t<E>>>
ESPALIER_INLINE vector<detail::lane_t<E>, Elems> broadcast(E element) {
  using T = detail::lane_t<E>;
  constexpr auto body = [](T value) { return detail::generate<vector<T, Elems>>([&](unsigned) { return value; }); };
  return detail::op<detail::Unit::Broadcast>(body, detail::scalar_of(element));
}

/// A vector or an accumulator, by whether T is an element type or a tag.
template <class T, unsigned Elems = native_vector_length_v<T>>
ESPALIER_INLINE auto zeros() {
  using Out = std::conditional_t<detail::AccumTag<T>, accum<T, Elems>, vector<T, Elems>>;
  return detail::op<detail::Unit::Zeros>([] { return Out(); });
}

template <ElemBaseType T>
ESPALIER_INLINE constexpr T zero() {
  return T{};
}

}  // namespace aie
