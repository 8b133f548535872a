// AIE1's lane addressing: which element of a buffer feeds each lane and column.
//
// Indices are computed for all lanes at once in the host's vectors. Where the parameters are
// constants, as they nearly always are, the compiler folds them into one permutation.
#pragma once

#include <espalier/core/simd.hpp>

#include "../operands.h"

namespace espalier::intrinsics {

/// 0, 1, 2 and so on. Indices are unsigned, so that they wrap as the device's do.
template <unsigned N>
ESPALIER_INLINE simd<uint32, N> lane_numbers() {
  return espalier::lane_numbers<uint32, N>();
}

/// The parameters that address one buffer.
struct addressing {
  unsigned start;
  /// Four bits for each of rows 0 to 7, and for each of rows 8 to 15.
  unsigned offsets, offsets_high;
  unsigned step;
  /// Four bits for each element of a block of two rows by two columns: which of the four it takes.
  unsigned square;

  static constexpr unsigned plain_square = 0x3210;

  template <class Rows>
  ESPALIER_INLINE Rows offset(Rows row) const {
    const Rows high = -(row >> 3 & 1);
    return ((high & offsets_high) | (~high & offsets)) >> (row & 7) * 4 & 15;
  }

  /// Rows come in pairs, and the second one's offset counts from just after the first.
  template <class Rows>
  ESPALIER_INLINE Rows paired_offset(Rows row) const {
    return offset(row) + (-(row & 1) & (offset(row & ~1u) + 1));
  }

  /// For each row, the element of its block that the square picks: a row in bit 1, a column in bit 0.
  template <class Rows, class Columns>
  ESPALIER_INLINE Rows picked(Rows row, Columns column) const {
    return (Rows{} + square) >> ((row & 1) * 2 + (column & 1)) * 4 & 3;
  }

  template <class Rows, class Columns>
  ESPALIER_INLINE Rows general(Rows row, Columns column) const {
    return start + offset(row) + step * column;
  }

  /// 16-bit data moves in 32-bit pairs, which the square then parts. So an odd start is rounded down.
  template <class Rows, class Columns>
  ESPALIER_INLINE Rows data16(Rows row, Columns column) const {
    const Rows pick = picked(row, column);
    return (start & ~1u) + 2 * paired_offset((row & ~1u) + (pick >> 1)) + column / 2 * step + (pick & 1);
  }

  /// 8-bit data moves as 16-bit data would, and each 16 bits feed two neighbouring lanes.
  template <class Rows, class Columns>
  ESPALIER_INLINE Rows data8(Rows row, Columns column) const {
    const Rows pair = row >> 1, pick = picked(pair, column);
    return start + 4 * paired_offset((pair & ~1u) + (pick >> 1)) + column / 2 * step + 2 * (pick & 1) + (row & 1);
  }

  /// 8-bit coefficients move in 16-bit pairs.
  template <class Rows, class Columns>
  ESPALIER_INLINE Rows coefficient8(Rows row, Columns column) const {
    const Rows pick = picked(row, column);
    return start + 2 * offset((row & ~1u) + (pick >> 1)) + column / 2 * step + (pick & 1);
  }
};

/// Reads `start offsets [offsets_hi] [step] [square]` from `Position` on.
template <unsigned Position, bool High, bool Step, bool Square, class... Args>
ESPALIER_INLINE addressing read_addressing(const Args&... args) {
  return {unsigned(nth<Position>(args...)), unsigned(nth<Position + 1>(args...)),
          unsigned(parameter<Position + 2, High>(0, args...)),
          unsigned(parameter<Position + 2 + High, Step>(0, args...)),
          unsigned(parameter<Position + 2 + High + Step, Square>(addressing::plain_square, args...))};
}

#if !defined(__clang__) && __GNUC__ >= 12 && defined(__AVX512VBMI__)
#define ESPALIER_WIDE_PERMUTE
/// Repeats or cuts a vector of `Lanes` lanes.
template <unsigned Lanes, class V, unsigned... Lane>
ESPALIER_INLINE auto with_lanes(V vector, std::integer_sequence<unsigned, Lane...>) {
  return __builtin_shufflevector(vector, vector, Lane % Lanes...);
}
#endif

/// The parts of `buffer` at `indices`, which wrap. A complex lane has two parts.
template <unsigned Lanes, class T, unsigned N>
ESPALIER_INLINE simd<part_t<T>, Lanes> gather(const native_vector<T, N>& buffer, simd<uint32, Lanes> indices) {
  using Part = part_t<T>;
  constexpr unsigned parts = N * parts_of<T>;
  indices &= parts - 1;
#ifdef ESPALIER_WIDE_PERMUTE
  // The host permutes two of its registers in one instruction. Halves also match how buffers are usually filled.
  constexpr unsigned half = parts / 2 > Lanes ? parts / 2 : Lanes;
  if constexpr (half <= parts) {
    using Index = uint_t<bits_of<Part>>;
    simd<Part, half> low, high;
    __builtin_memcpy(&low, &buffer, sizeof low);
    __builtin_memcpy(&high, reinterpret_cast<const Part*>(&buffer) + (parts - half), sizeof high);
    const auto narrow = __builtin_convertvector(indices, simd<Index, Lanes>);
    const auto mask = with_lanes<Lanes>(narrow, std::make_integer_sequence<unsigned, half>{});
    return with_lanes<half>(__builtin_shuffle(low, high, mask), std::make_integer_sequence<unsigned, Lanes>{});
  }
#endif
  simd<Part, Lanes> picked;
  for (unsigned i = 0; i < Lanes; ++i) picked[i] = reinterpret_cast<const Part*>(&buffer)[indices[i]];
  return picked;
}

/// The indices of the two parts of each complex lane, given `index(lanes)`; for a real type, `index` itself.
template <class T, unsigned Lanes, class Index>
ESPALIER_INLINE auto part_indices(Index index) {
  const auto part = lane_numbers<Lanes * parts_of<T>>();
  if constexpr (is_complex<T>) return 2 * index(part >> 1) + (part & 1);
  else return index(part);
}

}  // namespace espalier::intrinsics
