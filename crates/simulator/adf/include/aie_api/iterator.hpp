// Iterators and streams over arrays in memory. The memory resource only guides the device's compiler.
#pragma once

#include "detail/iterators.hpp"

namespace aie {

#define ESPALIER_RESOURCE aie_dm_resource = aie_dm_resource::none

// For each kind: its type and the functions that make it, then the same for reading only.
#define ESPALIER_LINEAR_KIND(type, maker, access, is_restricted)                \
  template <class T, unsigned Elems, ESPALIER_RESOURCE>                         \
  using type = detail::iterator<detail::access<T, Elems>, detail::linear_walk>; \
  template <class T, unsigned Elems, ESPALIER_RESOURCE>                         \
  using const_##type = type<const T, Elems>;                                    \
  template <unsigned Elems, ESPALIER_RESOURCE, class T>                         \
  ESPALIER_INLINE type<T, Elems> maker(T* start) {                              \
    if constexpr (is_restricted) espalier::cost::note_restrict(start);          \
    return start;                                                               \
  }                                                                             \
  template <unsigned Elems, ESPALIER_RESOURCE, class T>                         \
  ESPALIER_INLINE const_##type<T, Elems> c##maker(const T* start) {             \
    if constexpr (is_restricted) espalier::cost::note_restrict(start);          \
    return start;                                                               \
  }
ESPALIER_LINEAR_KIND(vector_iterator, begin_vector, vector_access, false)
ESPALIER_LINEAR_KIND(restrict_vector_iterator, begin_restrict_vector, vector_access, true)
ESPALIER_LINEAR_KIND(unaligned_vector_iterator, begin_unaligned_vector, unaligned_access, false)
#undef ESPALIER_LINEAR_KIND

// The size of the ring is an argument, a template argument, or that of the array.
#define ESPALIER_CIRCULAR_KIND(prefix, maker, qualifier, kind)                                                         \
  template <class T, size_t Size = dynamic_extent, ESPALIER_RESOURCE>                                                  \
  using prefix##kind##_iterator = detail::circular_iterator<detail::scalar_access<qualifier T>, Size>;                 \
  template <class T, unsigned Elems, size_t Size = dynamic_extent, ESPALIER_RESOURCE>                                  \
  using prefix##vector_##kind##_iterator = detail::circular_iterator<detail::vector_access<qualifier T, Elems>, Size>; \
  template <ESPALIER_RESOURCE, class T>                                                                                \
  ESPALIER_INLINE prefix##kind##_iterator<T> maker##_##kind(T* base, size_t size) {                                    \
    return {base, size};                                                                                               \
  }                                                                                                                    \
  template <size_t Size, ESPALIER_RESOURCE, class T>                                                                   \
  ESPALIER_INLINE prefix##kind##_iterator<T, Size> maker##_##kind(T* base) {                                           \
    return base;                                                                                                       \
  }                                                                                                                    \
  template <ESPALIER_RESOURCE, class T, size_t Size>                                                                   \
  ESPALIER_INLINE prefix##kind##_iterator<T, Size> maker##_##kind(T(&base)[Size]) {                                    \
    return base;                                                                                                       \
  }                                                                                                                    \
  template <unsigned Elems, ESPALIER_RESOURCE, class T>                                                                \
  ESPALIER_INLINE prefix##vector_##kind##_iterator<T, Elems> maker##_vector_##kind(T* base, size_t size) {             \
    return {base, size};                                                                                               \
  }                                                                                                                    \
  template <unsigned Elems, size_t Size, ESPALIER_RESOURCE, class T>                                                   \
  ESPALIER_INLINE prefix##vector_##kind##_iterator<T, Elems, Size> maker##_vector_##kind(T* base) {                    \
    return base;                                                                                                       \
  }                                                                                                                    \
  template <unsigned Elems, ESPALIER_RESOURCE, class T, size_t Size>                                                   \
  ESPALIER_INLINE prefix##vector_##kind##_iterator<T, Elems, Size> maker##_vector_##kind(T(&base)[Size]) {             \
    return base;                                                                                                       \
  }
ESPALIER_CIRCULAR_KIND(, begin, , circular)
ESPALIER_CIRCULAR_KIND(, begin, , random_circular)
ESPALIER_CIRCULAR_KIND(const_, cbegin, const, circular)
ESPALIER_CIRCULAR_KIND(const_, cbegin, const, random_circular)
#undef ESPALIER_CIRCULAR_KIND

#define ESPALIER_ARRAY_ENDS(prefix, qualifier)                               \
  template <ESPALIER_RESOURCE, class T>                                      \
  ESPALIER_INLINE constexpr qualifier T* prefix##begin(T* base, size_t) {    \
    return base;                                                             \
  }                                                                          \
  template <ESPALIER_RESOURCE, class T>                                      \
  ESPALIER_INLINE constexpr qualifier T* prefix##end(T* base, size_t size) { \
    return base + size;                                                      \
  }                                                                          \
  template <ESPALIER_RESOURCE, class T, size_t Size>                         \
  ESPALIER_INLINE constexpr qualifier T* prefix##begin(T(&base)[Size]) {     \
    return base;                                                             \
  }                                                                          \
  template <ESPALIER_RESOURCE, class T, size_t Size>                         \
  ESPALIER_INLINE constexpr qualifier T* prefix##end(T(&base)[Size]) {       \
    return base + Size;                                                      \
  }
ESPALIER_ARRAY_ENDS(, )
ESPALIER_ARRAY_ENDS(c, const)
#undef ESPALIER_ARRAY_ENDS

/// Steps by each of its offsets in turn.
template <class T, unsigned Steps, ESPALIER_RESOURCE>
struct pattern_iterator {
  using value_type = std::remove_const_t<T>;

  T* address;
  std::array<int, Steps> offsets;
  unsigned turn = 0;

  ESPALIER_INLINE T& operator*() const { return *address; }
  ESPALIER_INLINE T* operator->() const { return address; }
  ESPALIER_INLINE bool operator==(const pattern_iterator& other) const { return address == other.address; }

  ESPALIER_INLINE pattern_iterator& operator++() {
    address += offsets[turn];
    turn = detail::op<detail::Unit::Address>([](unsigned turn) { return (turn + 1) % Steps; }, turn);
    return *this;
  }

  ESPALIER_INLINE pattern_iterator operator++(int) {
    const pattern_iterator before = *this;
    ++*this;
    return before;
  }
};

template <class T, unsigned Steps, ESPALIER_RESOURCE>
using const_pattern_iterator = pattern_iterator<const T, Steps>;

template <unsigned Steps, class T, class... Offsets>
ESPALIER_INLINE pattern_iterator<T, Steps> begin_pattern(T* start, Offsets... offsets) {
  return {start, {int(offsets)...}};
}

template <unsigned Steps, class T, class... Offsets>
ESPALIER_INLINE const_pattern_iterator<T, Steps> cbegin_pattern(const T* start, Offsets... offsets) {
  return {start, {int(offsets)...}};
}

}  // namespace aie

namespace espalier::api {

/// Gives `>>` and `<<` to a stream that has `pop` or `push`.
template <class Stream>
struct stream_operators {
  template <class Value>
  ESPALIER_INLINE Stream& operator>>(Value& value) {
    value = static_cast<Stream*>(this)->pop();
    return *static_cast<Stream*>(this);
  }

  template <class Value>
  ESPALIER_INLINE Stream& operator<<(const Value& value) {
    static_cast<Stream*>(this)->push(value);
    return *static_cast<Stream*>(this);
  }
};

template <class Access>
class buffer_stream : public stream_operators<buffer_stream<Access>> {
  iterator<Access, linear_walk> next_;

 public:
  using vector_type = aie::vector<std::remove_const_t<typename Access::element>, Access::stride>;

  ESPALIER_INLINE buffer_stream(typename Access::element* start) : next_(start) {}
  ESPALIER_INLINE vector_type pop() { return *next_++; }
  ESPALIER_INLINE void push(const vector_type& v) { *next_++ = v; }
};

}  // namespace espalier::api

namespace aie {

template <class T, unsigned Elems, ESPALIER_RESOURCE>
using vector_input_buffer_stream = detail::buffer_stream<detail::vector_access<const T, Elems>>;
template <class T, unsigned Elems, ESPALIER_RESOURCE>
using vector_output_buffer_stream = detail::buffer_stream<detail::vector_access<T, Elems>>;
template <class T, unsigned Elems, ESPALIER_RESOURCE>
using unaligned_vector_input_buffer_stream = detail::buffer_stream<detail::unaligned_access<const T, Elems>>;
template <class T, unsigned Elems, ESPALIER_RESOURCE>
using unaligned_vector_output_buffer_stream = detail::buffer_stream<detail::unaligned_access<T, Elems>>;

#define ESPALIER_STREAM_MAKER(type, qualifier)                     \
  template <unsigned Elems, ESPALIER_RESOURCE, class T>            \
  ESPALIER_INLINE type<T, Elems> make_##type(qualifier T* start) { \
    return start;                                                  \
  }
ESPALIER_STREAM_MAKER(vector_input_buffer_stream, const)
ESPALIER_STREAM_MAKER(vector_output_buffer_stream, )
ESPALIER_STREAM_MAKER(unaligned_vector_input_buffer_stream, const)
ESPALIER_STREAM_MAKER(unaligned_vector_output_buffer_stream, )
#undef ESPALIER_STREAM_MAKER

template <unsigned Elems, ESPALIER_RESOURCE, class... Types>
ESPALIER_INLINE auto begin_vectors(Types*... starts) {
  return std::tuple(begin_vector<Elems>(starts)...);
}

template <unsigned Elems, ESPALIER_RESOURCE, class... Types>
ESPALIER_INLINE auto cbegin_vectors(const Types*... starts) {
  return begin_vectors<Elems>(starts...);
}

#undef ESPALIER_RESOURCE

}  // namespace aie
