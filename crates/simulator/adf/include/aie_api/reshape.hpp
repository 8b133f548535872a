// Moving lanes within and between vectors.
#pragma once

#include "detail/lanewise.hpp"

namespace espalier::api {

template <class Source>
constexpr Unit unit_of() {
  if constexpr (requires { Source::unit; }) return Source::unit;
  else return Unit::Shuffle;
}

/// Lane i of the result is lane `Source{}(i, parameters...)` of the input. `i` may be a SIMD register of lane numbers.
template <unsigned Elems, class Source, class T, unsigned N, class... Parameters>
ESPALIER_INLINE aie::vector<T, Elems> permute(Source, const aie::vector<T, N>& v, Parameters... parameters) {
  constexpr auto body = [](const aie::vector<T, N>& v, Parameters... parameters) {
    return gather_lanes<aie::vector<T, Elems>>(
        v, [&]<class Index>(auto i, Index) { return Source{}(i, Index(parameters)...); });
  };
  return op<unit_of<Source>()>(body, v, parameters...);
}

/// The same from `low` followed by `high`.
template <class Source, class T, unsigned N, class... Parameters>
ESPALIER_INLINE aie::vector<T, N> permute_two(Source, const aie::vector<T, N>& low, const aie::vector<T, N>& high,
                                              Parameters... parameters) {
  constexpr auto body = [](const aie::vector<T, N>& low, const aie::vector<T, N>& high, Parameters... parameters) {
    return permute<N>(Source{}, joined<aie::vector<T, 2 * N>>(low, high), parameters...);
  };
  return op<unit_of<Source>()>(body, low, high, parameters...);
}

struct lanes_from {
  static constexpr Unit unit = Unit::Shift;
  template <class Lane, class Index>
  ESPALIER_INLINE Lane operator()(Lane lane, Index first) const {
    return lane + first;
  }
};

/// Every other chunk, from chunk `odd` on. Chunk sizes are powers of two.
struct alternate_chunks {
  static constexpr Unit unit = Unit::Filter;
  template <class Lane, class Index>
  ESPALIER_INLINE Lane operator()(Lane lane, Index chunk, Index odd) const {
    return lane + (lane & Index(-chunk)) + Index(odd * chunk);
  }
};

/// One half of the chunks of two vectors of N lanes, taken in turn.
template <unsigned N>
struct zipped_chunks {
  static constexpr Unit unit = Unit::Interleave;
  template <class Lane, class Index>
  ESPALIER_INLINE Lane operator()(Lane lane, Index chunk, Index upper) const {
    lane += Index(upper * N);
    const Lane within = (lane / 2 & Index(-chunk)) + (lane & Index(chunk - 1));
    return (lane & chunk) != 0 ? within + Index(N) : within;
  }
};

template <class Source, class T, unsigned N>
ESPALIER_INLINE auto both_halves(Source, const aie::vector<T, N>& a, const aie::vector<T, N>& b, unsigned chunk) {
  constexpr auto body = [](const aie::vector<T, N>& a, const aie::vector<T, N>& b, unsigned chunk) {
    return joined<aie::vector<T, 2 * N>>(permute_two(Source{}, a, b, chunk, false),
                                         permute_two(Source{}, a, b, chunk, true));
  };
  const auto both = op<unit_of<Source>()>(body, a, b, chunk);
  return std::pair(both.template extract<N>(0), both.template extract<N>(1));
}

struct chunk_size {
  unsigned chunk;

  constexpr explicit chunk_size(unsigned lanes) : chunk(lanes) {}
  constexpr operator unsigned() const { return chunk; }
};

}  // namespace espalier::api

namespace aie {

template <Vector First, Vector... Rest>
ESPALIER_INLINE auto concat(const First& first, const Rest&... rest) {
  using Part = vector<typename First::value_type, First::size()>;
  static_assert((std::is_base_of_v<Part, Rest> && ...), "concat needs vectors of one type and size");
  return detail::joined<vector<typename First::value_type, First::size() * (1 + sizeof...(Rest))>>(
      static_cast<const Part&>(first), static_cast<const Part&>(rest)...);
}

template <Accum First, Accum... Rest>
ESPALIER_INLINE auto concat(const First& first, const Rest&... rest) {
  using Whole = accum<typename First::value_type, First::size() * (1 + sizeof...(Rest))>;
  return detail::joined<Whole>(first, First(rest)...);
}

template <class Tuple>
  requires(std::tuple_size<Tuple>::value > 1)
ESPALIER_INLINE auto concat(const Tuple& parts) {
  return [&]<size_t... Index>(std::index_sequence<Index...>) __aie_inline {
    return aie::concat(std::get<Index>(parts)...);
  }(std::make_index_sequence<std::tuple_size_v<Tuple>>{});
}

template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> shuffle_down_fill(const vector<T, N>& v, const vector<T, N>& fill, unsigned n) {
  return detail::permute_two(detail::lanes_from{}, v, fill, n);
}

template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> shuffle_up_fill(const vector<T, N>& v, const vector<T, N>& fill, unsigned n) {
  return detail::permute_two(detail::lanes_from{}, fill, v, N - n);
}

template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> shuffle_down_rotate(const vector<T, N>& v, unsigned n) {
  return detail::permute<N>(detail::lanes_from{}, v, n);
}

template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> shuffle_up_rotate(const vector<T, N>& v, unsigned n) {
  return shuffle_down_rotate(v, N - n);
}

// The API leaves the new lanes of these two undefined.
template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> shuffle_down(const vector<T, N>& v, unsigned n) {
  return shuffle_down_rotate(v, n);
}

template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> shuffle_up(const vector<T, N>& v, unsigned n) {
  return shuffle_up_rotate(v, n);
}

template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> shuffle_down_replicate(const vector<T, N>& v, unsigned n) {
  return detail::permute<N>(
      []<class Index>(auto lane, Index n) { return lane + n < Index(N) ? lane + n : Index(N - 1); }, v, n);
}

template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> shuffle_up_replicate(const vector<T, N>& v, unsigned n) {
  return detail::permute<N>([]<class Index>(auto lane, Index n) { return lane < n ? Index(0) : lane - n; }, v, n);
}

template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> reverse(const vector<T, N>& v) {
  return detail::permute<N>([](auto lane, auto last) { return last - lane; }, v, N - 1);
}

/// Reads `v` as a matrix in row-major order.
template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> transpose(const vector<T, N>& v, unsigned rows, unsigned columns) {
  constexpr auto source = [](auto lane, auto rows, auto columns) { return lane % rows * columns + lane / rows; };
  return detail::permute<N>(source, v, rows, columns);
}

template <class T, unsigned N>
struct interleave_zip_mode : detail::chunk_size {
  using chunk_size::chunk_size;
};

template <class T, unsigned N>
struct interleave_unzip_mode : detail::chunk_size {
  using chunk_size::chunk_size;
};

template <class T, unsigned N>
ESPALIER_INLINE auto interleave_zip(const vector<T, N>& a, const vector<T, N>& b, unsigned chunk) {
  return detail::both_halves(detail::zipped_chunks<N>{}, a, b, chunk);
}

template <class T, unsigned N>
ESPALIER_INLINE auto interleave_unzip(const vector<T, N>& a, const vector<T, N>& b, unsigned chunk) {
  return detail::both_halves(detail::alternate_chunks{}, a, b, chunk);
}

template <class T, unsigned N>
struct filter_mode {
  unsigned chunk;
  bool from_odd;

  static constexpr filter_mode even(unsigned chunk) { return {chunk, false}; }
  static constexpr filter_mode odd(unsigned chunk) { return {chunk, true}; }
};

template <class T, unsigned N>
ESPALIER_INLINE vector<T, N / 2> filter(const vector<T, N>& v, filter_mode<T, N> mode) {
  return detail::permute<N / 2>(detail::alternate_chunks{}, v, mode.chunk, mode.from_odd);
}

template <Vector V>
ESPALIER_INLINE auto filter_even(const V& v, unsigned chunk = 1) {
  return detail::permute<V::size() / 2>(detail::alternate_chunks{}, v, chunk, false);
}

template <Vector V>
ESPALIER_INLINE auto filter_odd(const V& v, unsigned chunk = 1) {
  return detail::permute<V::size() / 2>(detail::alternate_chunks{}, v, chunk, true);
}

template <ComplexVector V>
ESPALIER_INLINE auto real(const V& v) {
  return filter_even(v.template cast_to<detail::part_t<detail::lane_t<V>>>());
}

template <ComplexVector V>
ESPALIER_INLINE auto imag(const V& v) {
  return filter_odd(v.template cast_to<detail::part_t<detail::lane_t<V>>>());
}

template <ComplexElem E>
ESPALIER_INLINE auto real(const E& element) {
  return detail::scalar_of(element).real;
}

template <ComplexElem E>
ESPALIER_INLINE auto imag(const E& element) {
  return detail::scalar_of(element).imag;
}

}  // namespace aie

// Outside the manual, but AMD's DSP library calls them.
namespace aie {

template <Vector... Parts>
ESPALIER_INLINE auto concat_vector(const Parts&... parts) {
  return aie::concat(parts...);
}

namespace detail {

/// The real parts and the imaginary parts.
template <unsigned N>
ESPALIER_INLINE std::pair<accum<acc64, N>, accum<acc64, N>> unzip_complex(const native_accum<cacc64, N>& whole) {
  constexpr auto body = [](const native_accum<cacc64, N>& whole, bool imaginary) {
    accum<acc64, N> half;
    for (unsigned i = 0; i < N; ++i) half.lane[i] = imaginary ? whole.lane[i].imag : whole.lane[i].real;
    return half;
  };
  return {op<Unit::Filter>(body, whole, false), op<Unit::Filter>(body, whole, true)};
}

template <unsigned N>
ESPALIER_INLINE accum<cacc64, N> combine_into_complex(const accum<acc64, N>& real, const accum<acc64, N>& imag) {
  constexpr auto body = [](const accum<acc64, N>& real, const accum<acc64, N>& imag) {
    accum<cacc64, N> whole;
    for (unsigned i = 0; i < N; ++i) whole.lane[i] = {real.lane[i], imag.lane[i]};
    return whole;
  };
  return op<Unit::Interleave>(body, real, imag);
}

}  // namespace detail
}  // namespace aie
