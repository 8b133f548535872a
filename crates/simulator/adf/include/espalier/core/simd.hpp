// The host's SIMD registers, through the compilers' vector extension.
// Emulated operations work one host register at a time, since g++ turns much of the arithmetic on wider vectors
// into scalar code.
#pragma once

#include <utility>

#include "scalars.hpp"

#ifdef __clang__
#define ESPALIER_UNROLL _Pragma("unroll")
#else
#define ESPALIER_UNROLL _Pragma("GCC unroll 16")
#endif

namespace espalier {

#if defined(__AVX512BW__) && defined(__AVX512VL__)
inline constexpr unsigned simd_bytes = 64;
#elif defined(__AVX2__)
inline constexpr unsigned simd_bytes = 32;
#else
inline constexpr unsigned simd_bytes = 16;
#endif

template <class T, unsigned W>
struct simd_of {
  typedef T type __attribute__((vector_size(W * sizeof(T))));
  typedef T unaligned __attribute__((vector_size(W * sizeof(T)), aligned(1), may_alias));
};
template <class T, unsigned W>
using simd = typename simd_of<T, W>::type;

template <class Simd>
using simd_lane_t = std::remove_cvref_t<decltype(Simd{}[0])>;
template <class Simd>
inline constexpr unsigned simd_lanes = sizeof(Simd) / sizeof(simd_lane_t<Simd>);

/// The most lanes of T that fit a host register and divide `count`.
template <class T>
constexpr unsigned simd_width(unsigned count) {
  const unsigned power_of_two = count & -count;
  return power_of_two < simd_bytes / sizeof(T) ? power_of_two : simd_bytes / sizeof(T);
}

/// Complex lanes seen as twice as many real ones.
template <class T>
ESPALIER_INLINE part_t<T>* parts(T* lanes) {
  return reinterpret_cast<part_t<T>*>(lanes);
}
template <class T>
ESPALIER_INLINE const part_t<T>* parts(const T* lanes) {
  return reinterpret_cast<const part_t<T>*>(lanes);
}

template <class T, unsigned W>
ESPALIER_INLINE simd<T, W> load(const void* from) {
  return *static_cast<const typename simd_of<T, W>::unaligned*>(from);
}

template <class Simd>
ESPALIER_INLINE void store(void* to, Simd value) {
  *static_cast<typename simd_of<simd_lane_t<Simd>, simd_lanes<Simd>>::unaligned*>(to) = value;
}

template <class T, unsigned W>
ESPALIER_INLINE simd<T, W> splat(T value) {
  return value - simd<T, W>{};
}

template <class Order, class Simd, unsigned... Lane>
ESPALIER_INLINE auto shuffle(Simd first, Simd second, std::integer_sequence<unsigned, Lane...>) {
  return __builtin_shufflevector(first, second, Order::source(Lane)...);
}

/// W lanes, each from the place `Order::source(lane)` in `first` followed by `second`.
template <class Order, unsigned W, class Simd>
ESPALIER_INLINE simd<simd_lane_t<Simd>, W> shuffle(Simd first, Simd second) {
  return shuffle<Order>(first, second, std::make_integer_sequence<unsigned, W>{});
}

template <unsigned Stride, unsigned Offset = 0>
struct strided_order {
  static constexpr int source(unsigned lane) { return lane * Stride + Offset; }
};

template <unsigned Period>
struct repeating_order {
  static constexpr int source(unsigned lane) { return lane % Period; }
};

/// The first W lanes, or all of them over and over.
template <unsigned W, class Simd>
ESPALIER_INLINE simd<simd_lane_t<Simd>, W> resize(Simd value) {
  if constexpr (W == simd_lanes<Simd>) return value;
  else return shuffle<repeating_order<simd_lanes<Simd>>, W>(value, value);
}

template <class T, unsigned... Lane>
ESPALIER_INLINE simd<T, sizeof...(Lane)> lane_numbers(std::integer_sequence<unsigned, Lane...>) {
  return simd<T, sizeof...(Lane)>{T(Lane)...};
}

/// 0, 1, 2 and so on.
template <class T, unsigned W>
ESPALIER_INLINE simd<T, W> lane_numbers() {
  return lane_numbers<T>(std::make_integer_sequence<unsigned, W>{});
}

/// Lane i is element `indices[i] % N` of a table whose elements are as wide as the indices. N is a power of two.
/// Constant indices become the best shuffles that the host has; others stay in registers too.
template <unsigned N, class Indices>
ESPALIER_INLINE Indices lookup(const void* table, Indices indices) {
  using T = simd_lane_t<Indices>;
  constexpr unsigned W = simd_lanes<Indices>;
  indices &= T(N - 1);
#ifdef __clang__
  const auto all = load<T, N>(table);
  Indices found;
  ESPALIER_UNROLL
  for (unsigned i = 0; i < W; ++i) found[i] = all[indices[i]];
  return found;
#else
  // Choosing from two halves takes one instruction too, and half of the host's shuffle unit.
  constexpr unsigned held = simd_width<T>(N == 2 * W && sizeof(T) >= 4 ? W : N), R = held > W ? held : W;
  const auto places = resize<R>(indices);
  const auto piece = [&](unsigned first) { return resize<R>(load<T, held>(static_cast<const T*>(table) + first)); };
  if constexpr (N <= R) {
    return resize<W>(__builtin_shuffle(piece(0), places));
  } else {
    auto found = __builtin_shuffle(piece(0), piece(R), places);
    ESPALIER_UNROLL
    for (unsigned first = 2 * R; first < N; first += 2 * R) {
      found = places >= T(first) ? __builtin_shuffle(piece(first), piece(first + R), places) : found;
    }
    return resize<W>(found);
  }
#endif
}

// g++ makes one instruction of this spelling, and scalar code of __builtin_convertvector beyond a doubling.
template <class To, class Simd, unsigned... Lane>
ESPALIER_INLINE auto widen(Simd value, std::integer_sequence<unsigned, Lane...>) {
  return simd<To, sizeof...(Lane)>{To(value[Lane])...};
}

template <class To, class Simd>
ESPALIER_INLINE simd<To, simd_lanes<Simd>> widen(Simd value) {
  if constexpr (sizeof(To) == sizeof(simd_lane_t<Simd>)) return simd<To, simd_lanes<Simd>>(value);
  else return widen<To>(value, std::make_integer_sequence<unsigned, simd_lanes<Simd>>{});
}

/// The low part of each lane.
template <class To, class Simd>
ESPALIER_INLINE simd<To, simd_lanes<Simd>> narrow(Simd value) {
  const auto pieces = simd<To, sizeof(Simd) / sizeof(To)>(value);
  return shuffle<strided_order<sizeof(simd_lane_t<Simd>) / sizeof(To)>, simd_lanes<Simd>>(pieces, pieces);
}

/// W values from memory, each widened to `To`.
template <class To, unsigned W, class From>
ESPALIER_INLINE simd<To, W> load_as(const From* from) {
  if constexpr (std::is_same_v<From, bfloat16>) return simd<float, W>(widen<uint32>(load<uint16, W>(from)) << 16);
  else return widen<To>(load<From, W>(from));
}

/// The product of lanes whose values are known to fit in 32 signed bits. Compilers do not find this instruction.
template <class Simd>
ESPALIER_INLINE Simd multiply_narrow(Simd a, Simd b) {
#ifdef __AVX2__
  if constexpr (std::is_same_v<simd_lane_t<Simd>, int64> && sizeof(Simd) >= 16) {
    Simd product;
    asm("vpmuldq %2, %1, %0" : "=v"(product) : "v"(a), "v"(b));
    return product;
  }
#endif
  return a * b;
}

/// Each 32-bit lane holds two int16; gives the sum of their two products, modulo 2^32.
template <class Simd>
ESPALIER_INLINE Simd multiply_pairs(Simd a, Simd b) {
#ifdef __AVX2__
  if constexpr (sizeof(Simd) >= 16) {
    Simd sums;
    asm("vpmaddwd %2, %1, %0" : "=v"(sums) : "v"(a), "v"(b));
    return sums;
  }
#endif
  return (a << 16 >> 16) * (b << 16 >> 16) + (a >> 16) * (b >> 16);
}

}  // namespace espalier
