// References to one lane of a vector. A multiplication reads such a lane in place, at no cost.
#pragma once

#include "types.hpp"

namespace aie {

template <class T, unsigned Elems>
class vector_elem_const_ref {
 public:
  static constexpr detail::kind operand_kind = detail::kind::element;
  using value_type = T;
  using vector_type = vector<T, Elems>;
  using parent_type = vector_type;

  const vector_type& parent;
  unsigned offset;

  ESPALIER_INLINE constexpr vector_elem_const_ref(const vector_type& vector, unsigned index)
      : parent(vector), offset(index) {}

  ESPALIER_INLINE T get() const { return parent.get(offset); }
  ESPALIER_INLINE operator T() const { return get(); }
  /// C++ chains no two conversions, so types that are classes only on the host need their own.
  ESPALIER_INLINE operator std::conditional_t<std::is_same_v<T, bfloat16>, float, detail::int128>() const
    requires detail::is_one_of<T, bfloat16, int4, uint4>
  {
    return get();
  }
};

template <class T, unsigned Elems>
class vector_elem_ref : public vector_elem_const_ref<T, Elems> {
 public:
  ESPALIER_INLINE constexpr vector_elem_ref(vector<T, Elems>& vector, unsigned index)
      : vector_elem_const_ref<T, Elems>(vector, index) {}
  vector_elem_ref(const vector_elem_ref&) = default;

  ESPALIER_INLINE vector_elem_ref& operator=(const T& value) {
    const_cast<vector<T, Elems>&>(this->parent).set(value, this->offset);
    return *this;
  }
  ESPALIER_INLINE vector_elem_ref& operator=(const vector_elem_ref& other) { return *this = other.get(); }
  ESPALIER_INLINE vector_elem_ref& operator+=(const T& value) { return *this = T(this->get() + value); }
  ESPALIER_INLINE vector_elem_ref& operator-=(const T& value) { return *this = T(this->get() - value); }
  ESPALIER_INLINE vector_elem_ref& operator*=(const T& value) { return *this = T(this->get() * value); }
};

}  // namespace aie

namespace espalier::api {

template <aie::Elem E>
ESPALIER_INLINE constexpr lane_t<E> scalar_of(const E& element) {
  if constexpr (kind_of<E> == kind::element) return element.get();
  else return element;
}

}  // namespace espalier::api
