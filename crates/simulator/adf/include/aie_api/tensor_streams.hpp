// Streams of vectors from a tensor, by AIE-ML's address generators. One generator walks up to three dimensions; a
// tensor of more gives streams of streams.
#pragma once

#include "iterator.hpp"

namespace aie {

struct tensor_dim {
  unsigned num = 0;
  int step = 0;

  tensor_dim() = default;
  constexpr explicit tensor_dim(unsigned size, int stride) : num(size), step(stride) {}
};

/// Adds `inc1` `num1` times, then `inc2`; after `num2` such rounds, adds `inc3` in place of `inc2`.
struct dim_3d {
  unsigned num1 = 0;
  int inc1 = 0;
  unsigned num2 = 0;
  int inc2 = 0;
  int inc3 = 0;

  dim_3d() = default;
  constexpr dim_3d(unsigned count1, int step1, unsigned count2, int step2, int step3)
      : num1(count1), inc1(step1), num2(count2), inc2(step2), inc3(step3) {}
};

struct dim_2d {
  unsigned num1 = 0;
  int inc1 = 0;
  int inc2 = 0;

  dim_2d() = default;
  constexpr dim_2d(unsigned count1, int step1, int step2) : num1(count1), inc1(step1), inc2(step2) {}
};

}  // namespace aie

namespace espalier::api {

constexpr aie::dim_3d as_3d(int step) { return {0, 0, 0, 0, step}; }
constexpr aie::dim_3d as_3d(aie::dim_2d d) { return {d.num1, d.inc1, 0, 0, d.inc2}; }
constexpr aie::dim_3d as_3d(aie::dim_3d d) { return d; }
constexpr aie::dim_3d scaled(aie::dim_3d d, int by) { return {d.num1, d.inc1 * by, d.num2, d.inc2 * by, d.inc3 * by}; }

/// `generators` go from the outermost in, and step in bytes.
template <class T, unsigned Elems, size_t Levels>
struct tensor_layout {
  using type = T;
  using vector_type = aie::vector<T, Elems>;
  static constexpr unsigned elems = Elems;

  std::array<aie::dim_3d, Levels> generators;
};

template <class T, unsigned Elems, size_t Rank>
constexpr auto layout_of(std::array<aie::tensor_dim, Rank> dims, int unit) {
  tensor_layout<T, Elems, (Rank + 2) / 3> layout;
  for (size_t first = 0; first < Rank; first += 3) {
    const aie::tensor_dim single(1, 0);
    const aie::tensor_dim middle = first + 2 < Rank ? dims[first + 1] : single;
    const aie::tensor_dim inner = first + 1 < Rank ? dims[std::min(first + 2, Rank - 1)] : single;
    const int row = (inner.num - 1) * inner.step, plane = (middle.num - 1) * middle.step + row;
    layout.generators[first / 3] =
        scaled({inner.num - 1, inner.step, middle.num - 1, middle.step - row, dims[first].step - plane}, unit);
  }
  return layout;
}

template <class T, class Layout, size_t Level = 0>
class tensor_stream : public stream_operators<tensor_stream<T, Layout, Level>> {
  static_assert(is_aie_ml || sizeof(T) == 0, "only AIE-ML has tensor buffer streams");

 public:
  using vector_type = typename Layout::vector_type;

  ESPALIER_INLINE tensor_stream(T* start, const Layout& layout) : layout_(layout), place_{start} {}

  /// The next vector or, above the innermost level, the next stream.
  ESPALIER_INLINE auto pop() {
    if constexpr (Level + 1 < std::tuple_size_v<decltype(layout_.generators)>) {
      return tensor_stream<T, Layout, Level + 1>(advance(), layout_);
    } else {
      return aie::load_v<Layout::elems>(advance());
    }
  }

  ESPALIER_INLINE void push(const vector_type& v) { v.store(advance()); }

 private:
  struct place {
    T* address;
    unsigned count1 = 0, count2 = 0;
  };

  Layout layout_;
  place place_;

  /// Returns the address before the step.
  ESPALIER_INLINE T* advance() {
    constexpr auto body = [](place* at, const aie::dim_3d* d) {
      T* const before = at->address;
      int bytes = d->inc1;
      if (at->count1++ == d->num1) {
        at->count1 = 0;
        bytes = at->count2 == d->num2 ? d->inc3 : d->inc2;
        at->count2 = at->count2 == d->num2 ? 0 : at->count2 + 1;
      }
      at->address = reinterpret_cast<T*>(reinterpret_cast<intptr_t>(before) + bytes);
      return before;
    };
    return effect<Unit::Address>(body, &place_, &std::as_const(layout_.generators[Level]));
  }
};

}  // namespace espalier::api

namespace aie {

/// The dimensions go from the outermost in, and step in vectors.
template <class T, unsigned Elems, class... Dims>
constexpr auto make_tensor_descriptor(Dims... dims) {
  return detail::layout_of<T, Elems, sizeof...(Dims)>({dims...}, sizeof(vector<T, Elems>));
}

template <class T, unsigned Elems, class... Dims>
constexpr auto make_tensor_descriptor_bytes(Dims... dims) {
  return detail::layout_of<T, Elems, sizeof...(Dims)>({dims...}, 1);
}

/// Each argument is one level: an `int`, a dim_2d or a dim_3d.
template <class T, unsigned Elems, class... Levels>
constexpr detail::tensor_layout<T, Elems, sizeof...(Levels)> make_tensor_descriptor_from_native(Levels... levels) {
  return {{detail::scaled(detail::as_3d(levels), sizeof(vector<T, Elems>))...}};
}

template <class T, unsigned Elems, class... Levels>
constexpr detail::tensor_layout<T, Elems, sizeof...(Levels)> make_tensor_descriptor_from_native_bytes(
    Levels... levels) {
  return {{detail::as_3d(levels)...}};
}

template <aie_dm_resource = aie_dm_resource::none, class T, class Layout>
ESPALIER_INLINE detail::tensor_stream<T, Layout> make_tensor_buffer_stream(T* start, const Layout& layout) {
  return {start, layout};
}

template <aie_dm_resource = aie_dm_resource::none, class T, class Layout>
ESPALIER_INLINE detail::tensor_stream<T, Layout> make_restrict_tensor_buffer_stream(T* start, const Layout& layout) {
  espalier::cost::note_restrict(start);
  return {start, layout};
}

}  // namespace aie
