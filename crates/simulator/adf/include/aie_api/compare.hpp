// Comparisons, and choices between lanes.
#pragma once

#include "detail/lanewise.hpp"

namespace espalier::api {

struct lane_excess {
  template <class T>
  ESPALIER_INLINE T operator()(T a, T b) const {
    return a > b ? lane_difference{}(a, b) : T(0);
  }
  template <class T>
  ESPALIER_INLINE T operator()(T a, T b, bool sign) const {
    return with_sign(a, sign) > with_sign(b, sign) ? T(a - b) : T(0);
  }
};

template <class T, unsigned N>
ESPALIER_INLINE aie::vector<T, N> blend(const aie::vector<T, N>& a, const aie::vector<T, N>& b,
                                        const aie::mask<N>& take_b) {
  if constexpr (bits_of<T> < 8 || bits_of<T> > 64 || (N & (N - 1)) != 0) {
    return generate<aie::vector<T, N>>([&](unsigned i) { return take_b.test(i) ? b.at(i) : a.at(i); });
  } else {
    using Word = uint_t<bits_of<T>>;
    constexpr unsigned W = simd_width<T>(N), mask_words = (N + bits_of<T> - 1) / bits_of<T>;
    Word bits[mask_words] = {};
    __builtin_memcpy(bits, &take_b, std::min(sizeof bits, sizeof take_b));
    aie::vector<T, N> out{unset{}};
    ESPALIER_UNROLL
    for (unsigned i = 0; i < N; i += W) {
      const auto lane = lane_numbers<Word, W>() + Word(i);
      const auto taken = lookup<mask_words>(bits, lane / Word(bits_of<T>)) & splat<Word, W>(1)
                                                                                 << lane % Word(bits_of<T>);
      store(out.lane + i, taken != 0 ? load<Word, W>(b.lane + i) : load<Word, W>(a.lane + i));
    }
    return out;
  }
}

}  // namespace espalier::api

namespace aie {

#define ESPALIER_COMPARISON(name, symbol)                                                    \
  template <class A, class B>                                                                \
    requires detail::Lanewise<A, B>                                                          \
  ESPALIER_INLINE auto name(const A& a, const B& b) {                                        \
    return detail::compare_lanes([](auto x, auto y) { return x symbol y; }, a, b);           \
  }                                                                                          \
  template <ElemBaseType T>                                                                  \
    requires detail::is_floating<T>                                                          \
  ESPALIER_INLINE bool name(T a, T b) {                                                      \
    return detail::op<detail::Unit::Compare>([](T x, T y) { return x symbol y; }, a, b); \
  }
ESPALIER_COMPARISON(lt, <)
ESPALIER_COMPARISON(le, <=)
ESPALIER_COMPARISON(gt, >)
ESPALIER_COMPARISON(ge, >=)
ESPALIER_COMPARISON(eq, ==)
ESPALIER_COMPARISON(neq, !=)
#undef ESPALIER_COMPARISON

template <class A, class B>
  requires detail::Lanewise<A, B>
ESPALIER_INLINE bool equal(const A& a, const B& b) {
  return eq(a, b).full();
}

template <class A, class B>
  requires detail::Lanewise<A, B>
ESPALIER_INLINE bool not_equal(const A& a, const B& b) {
  return !equal(a, b);
}

// With `sign`, the lanes are read as signed or unsigned whatever their type.
#define ESPALIER_CHOICE(name, lane)                              \
  template <class A, class B>                                    \
    requires detail::Lanewise<A, B>                              \
  ESPALIER_INLINE auto name(const A& a, const B& b) {            \
    return detail::zip_lanes(detail::lane{}, a, b);              \
  }                                                              \
  template <class A, class B>                                    \
    requires detail::Lanewise<A, B>                              \
  ESPALIER_INLINE auto name(const A& a, const B& b, bool sign) { \
    return detail::zip_lanes(detail::lane{}, a, b, sign);        \
  }
ESPALIER_CHOICE(max, lane_max)
ESPALIER_CHOICE(min, lane_min)
ESPALIER_CHOICE(maxdiff, lane_excess)
#undef ESPALIER_CHOICE

// Argument-dependent lookup also finds std::max and std::min in kernels that use that namespace; these beat them.
template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> max(const vector<T, N>& a, const vector<T, N>& b) {
  return detail::zip_lanes(detail::lane_max{}, a, b);
}

template <class T, unsigned N>
ESPALIER_INLINE vector<T, N> min(const vector<T, N>& a, const vector<T, N>& b) {
  return detail::zip_lanes(detail::lane_min{}, a, b);
}

template <ElemBaseType T>
  requires detail::is_floating<T>
ESPALIER_INLINE T max(T a, T b) {
  return detail::op<detail::Unit::Compare>(detail::lane_max{}, a, b);
}

template <ElemBaseType T>
  requires detail::is_floating<T>
ESPALIER_INLINE T min(T a, T b) {
  return detail::op<detail::Unit::Compare>(detail::lane_min{}, a, b);
}

/// The greater lanes, and a mask of those that came from `b`.
template <class A, class B>
  requires detail::Lanewise<A, B>
ESPALIER_INLINE auto max_cmp(const A& a, const B& b) {
  return std::tuple(aie::max(a, b), lt(a, b));
}

/// The lesser lanes, and a mask of those that came from `b`. Equal lanes come from there.
template <class A, class B>
  requires detail::Lanewise<A, B>
ESPALIER_INLINE auto min_cmp(const A& a, const B& b) {
  return std::tuple(aie::min(a, b), ge(a, b));
}

template <class T, unsigned N, class Low, class High>
ESPALIER_INLINE vector<T, N> clamp(const vector<T, N>& v, const Low& low, const High& high) {
  return aie::min(aie::max(v, low), high);
}

template <class T, unsigned N>
ESPALIER_INLINE T reduce_max(const vector<T, N>& v) {
  return detail::reduce_lanes(detail::lane_max{}, v);
}

template <class T, unsigned N>
ESPALIER_INLINE T reduce_min(const vector<T, N>& v) {
  return detail::reduce_lanes(detail::lane_min{}, v);
}

/// Takes a lane from `b` where the mask is set, and from `a` elsewhere.
template <class A, class B, unsigned N>
  requires(detail::Lanewise<A, B> || (Elem<A> && Elem<B>))
ESPALIER_INLINE auto select(const A& a, const B& b, const mask<N>& take_b) {
  using V = vector<detail::lane_t<std::conditional_t<Vector<B>, B, A>>, N>;
  constexpr auto body = [](const V& a, const V& b, const mask<N>& take_b) { return detail::blend(a, b, take_b); };
  return detail::op<detail::Unit::Compare>(body, detail::as_vector<V>(a), detail::as_vector<V>(b), take_b);
}

}  // namespace aie
