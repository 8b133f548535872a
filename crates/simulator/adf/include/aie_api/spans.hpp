// Views of an array as several dimensions, of which the last is contiguous.
#pragma once

#include "types.hpp"

namespace adf {
template <uint32_t... Sizes>
struct extents;
}

namespace aie {

// One template for both namespaces, so that the name stays unambiguous where a source uses both.
using adf::extents;

template <class T, size_t... Extents>
class mdspan {
 public:
  using value_type = T;
  using pointer = T*;
  using reference = T&;
  using iterator = T*;
  using const_iterator = const T*;
  using index_type = ptrdiff_t;

  /// Takes a size for each `dynamic_extent`.
  template <class... Sizes>
  constexpr mdspan(T* data, Sizes... sizes) : data_(data) {
    static_assert(sizeof...(Sizes) == rank_dynamic(), "a span takes a size for each of its dynamic extents");
    const size_t given[] = {size_t(sizes)..., 0};
    size_t next = 0;
    for (size_t& size : sizes_) size = size == dynamic_extent ? given[next++] : size;
  }

  static constexpr size_t rank() { return sizeof...(Extents); }
  static constexpr size_t rank_dynamic() { return ((Extents == dynamic_extent) + ... + 0); }
  static constexpr size_t rank_static() { return rank() - rank_dynamic(); }
  static constexpr bool is_static() { return rank_dynamic() == 0; }
  constexpr size_t extent(size_t dimension) const { return sizes_[dimension]; }

  constexpr size_t size() const {
    size_t elements = 1;
    for (size_t size : sizes_) elements *= size;
    return elements;
  }

  constexpr T* data() const { return data_; }
  constexpr T* begin() const { return data_; }
  constexpr T* end() const { return data_ + size(); }
  constexpr const T* cbegin() const { return begin(); }
  constexpr const T* cend() const { return end(); }
  constexpr T& operator[](index_type index) const { return (*this)(index); }

  template <class... Indices>
  constexpr T& operator()(Indices... indices) const {
    static_assert(sizeof...(Indices) == rank(), "a span takes an index for each of its dimensions");
    index_type offset = 0, dimension = 0;
    ((offset = offset * sizes_[dimension++] + indices), ...);
    return data_[offset];
  }

 private:
  T* data_;
  size_t sizes_[sizeof...(Extents)] = {Extents...};
};

#define ESPALIER_SPANS(prefix)                                                                        \
  template <class T, size_t A = dynamic_extent>                                                       \
  using prefix##span = mdspan<T, A>;                                                                  \
  template <class T, size_t A = dynamic_extent>                                                       \
  using prefix##span_1d = mdspan<T, A>;                                                               \
  template <class T, size_t A = dynamic_extent, size_t B = dynamic_extent>                            \
  using prefix##span_2d = mdspan<T, A, B>;                                                            \
  template <class T, size_t A = dynamic_extent, size_t B = dynamic_extent, size_t C = dynamic_extent> \
  using prefix##span_3d = mdspan<T, A, B, C>;                                                         \
  template <class T, size_t A = dynamic_extent, size_t B = dynamic_extent, size_t C = dynamic_extent, \
            size_t D = dynamic_extent>                                                                \
  using prefix##span_4d = mdspan<T, A, B, C, D>;
ESPALIER_SPANS()
ESPALIER_SPANS(restrict_)
#undef ESPALIER_SPANS

template <class T, size_t... Extents>
using restrict_mdspan = mdspan<T, Extents...>;

}  // namespace aie
