// One iterator, over what it gives at an address (the access) and how it gets to the next (the walk).
#pragma once

#include "../vector.hpp"

namespace aie {

/// A vector at any address. It holds the lanes that were there, and an assignment stores new ones.
template <class T, unsigned Elems, aie_dm_resource = aie_dm_resource::none>
class unaligned_vector_ref : public vector<std::remove_const_t<T>, Elems> {
 public:
  using vector_type = vector<std::remove_const_t<T>, Elems>;

  ESPALIER_INLINE explicit unaligned_vector_ref(T* address, unsigned /* aligned_elems */ = 1) : address_(address) {
    this->load_unaligned(address);
  }
  unaligned_vector_ref(const unaligned_vector_ref&) = default;

  ESPALIER_INLINE unaligned_vector_ref& operator=(const vector_type& v) {
    v.store_unaligned(address_);
    vector_type::operator=(v);
    return *this;
  }
  ESPALIER_INLINE unaligned_vector_ref& operator=(const unaligned_vector_ref& other) {
    return *this = static_cast<const vector_type&>(other);
  }

 private:
  T* address_;
};

}  // namespace aie

namespace espalier::api {

template <class T>
struct scalar_access {
  using element = T;
  static constexpr unsigned stride = 1;
  ESPALIER_INLINE static constexpr T* start(T* address) { return address; }
  ESPALIER_INLINE static constexpr T& at(T* address) { return *address; }
};

template <class T, unsigned Elems>
struct vector_access {
  using element = T;
  using plain = aie::vector<std::remove_const_t<T>, Elems>;
  using type = std::conditional_t<std::is_const_v<T>, const plain, plain>;
  static constexpr unsigned stride = Elems;
  /// Whole steps keep the alignment, so the address is rounded down only once.
  ESPALIER_INLINE static T* start(T* address) {
    return op<Unit::Free>([](T* address) { return aligned_address<sizeof(plain)>(address); }, address);
  }
  ESPALIER_INLINE static type& at(T* address) { return *reinterpret_cast<type*>(address); }
};

template <class T, unsigned Elems>
struct unaligned_access {
  using element = T;
  static constexpr unsigned stride = Elems;
  ESPALIER_INLINE static T* start(T* address) { return address; }
  ESPALIER_INLINE static auto at(T* address) { return aie::unaligned_vector_ref<T, Elems>(address); }
};

/// A walk maps an address and a number of elements to the address that far on.
struct linear_walk {
  template <class T>
  ESPALIER_INLINE constexpr T* operator()(T* address, ptrdiff_t elements) const {
    return step_elements(address, elements);
  }
};

template <class T>
struct circular_walk {
  T* base;
  ptrdiff_t size;

  ESPALIER_INLINE constexpr T* operator()(T* address, ptrdiff_t elements) const {
    constexpr auto body = [](T* address, ptrdiff_t elements, T* base, ptrdiff_t size) {
      const ptrdiff_t length = step_elements(base, size) - base;
      ptrdiff_t offset = address - base + (is_nibble<std::remove_const_t<T>> ? elements / 2 : elements);
      if (size_t(offset) >= size_t(length)) offset = offset == length ? 0 : (offset % length + length) % length;
      return base + offset;
    };
    return op<Unit::Address>(body, address, elements, base, size);
  }
};

template <class Access, class Walk>
class iterator {
 protected:
  using T = typename Access::element;
  T* address_ = nullptr;
  [[no_unique_address]] Walk walk_{};

 public:
  using reference = decltype(Access::at(nullptr));
  using value_type = std::remove_cvref_t<reference>;
  using vector_type = value_type;
  using pointer = std::remove_reference_t<reference>*;
  using difference_type = ptrdiff_t;
  using iterator_category = std::random_access_iterator_tag;

  iterator() = default;
  ESPALIER_INLINE constexpr iterator(T* start)
    requires std::is_same_v<Walk, linear_walk>
      : address_(Access::start(start)) {}
  ESPALIER_INLINE constexpr iterator(T* start, T* base, size_t size)
      : address_(Access::start(start)), walk_{Access::start(base), ptrdiff_t(size)} {}

  ESPALIER_INLINE constexpr reference operator*() const { return Access::at(address_); }
  ESPALIER_INLINE constexpr pointer operator->() const { return &**this; }
  ESPALIER_INLINE constexpr reference operator[](ptrdiff_t steps) const { return *(*this + steps); }

  ESPALIER_INLINE constexpr iterator& operator+=(int steps) {
    address_ = walk_(address_, ptrdiff_t(steps) * ptrdiff_t(Access::stride));
    return *this;
  }
  ESPALIER_INLINE constexpr iterator& operator-=(int steps) { return *this += -steps; }
  ESPALIER_INLINE constexpr iterator& operator++() { return *this += 1; }
  ESPALIER_INLINE constexpr iterator& operator--() { return *this -= 1; }
  ESPALIER_INLINE constexpr iterator operator++(int) { return replace_with(*this + 1); }
  ESPALIER_INLINE constexpr iterator operator--(int) { return replace_with(*this - 1); }
  // Steps are `int` as on the device, where a negative number held in an unsigned variable still steps back.
  ESPALIER_INLINE constexpr iterator operator+(int steps) const { return iterator(*this) += steps; }
  ESPALIER_INLINE constexpr iterator operator-(int steps) const { return iterator(*this) -= steps; }
  ESPALIER_INLINE constexpr bool operator==(const iterator& other) const { return address_ == other.address_; }

 private:
  ESPALIER_INLINE constexpr iterator replace_with(iterator next) {
    const iterator before = *this;
    *this = next;
    return before;
  }
};

/// A circular iterator whose size may be part of its type.
template <class Access, size_t Size>
struct circular_iterator : iterator<Access, circular_walk<typename Access::element>> {
  using Base = iterator<Access, circular_walk<typename Access::element>>;
  using T = typename Access::element;

  circular_iterator() = default;
  ESPALIER_INLINE constexpr circular_iterator(const Base& other) : Base(other) {}
  ESPALIER_INLINE constexpr circular_iterator(T* base, size_t size = Size) : Base(base, base, size) {}
  template <class Pointer>
    requires std::is_convertible_v<Pointer*, T*>
  ESPALIER_INLINE constexpr circular_iterator(T* start, Pointer* base, size_t size = Size) : Base(start, base, size) {}
};

}  // namespace espalier::api
