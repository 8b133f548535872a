// AIE-ML's shuffle, which transposes a matrix, and the device's numbers for its modes.
#pragma once

#include <adf/kernel/abi.h>

#include "../operands.h"

// Each mode has the bits of an element, and the rows and columns of the input. One across two vectors takes two
// numbers, for the lower and the upper half of the result. Those after T8_4x8 came with later devices.
// clang-format off
#define ESPALIER_SHUFFLE_MODES(ONE, TWO, FLIP)                                                            \
  TWO(8, 64, 2) TWO(16, 32, 2) TWO(32, 16, 2) TWO(64, 8, 2) TWO(128, 4, 2) TWO(256, 2, 2) TWO(128, 2, 4)  \
  TWO(64, 2, 8) TWO(32, 2, 16) TWO(16, 2, 32) TWO(8, 2, 64) TWO(512, 1, 2) TWO(16, 16, 4) TWO(16, 4, 16)  \
  ONE(16, 8, 4) ONE(16, 4, 8) TWO(32, 8, 4) TWO(32, 4, 8) ONE(32, 4, 4) ONE(8, 8, 8) ONE(8, 16, 4)        \
  ONE(8, 4, 16) FLIP ONE(16, 4, 4) ONE(16, 4, 2) ONE(16, 2, 4) ONE(16, 8, 2) ONE(16, 2, 8) ONE(16, 16, 2) \
  ONE(16, 2, 16) ONE(8, 8, 4) ONE(8, 4, 8) ONE(64, 2, 4) ONE(64, 4, 2) ONE(32, 2, 8) ONE(32, 8, 2) TWO(16, 8, 8)
// clang-format on

#define ESPALIER_ONE(bits, rows, columns) T##bits##_##rows##x##columns,
#define ESPALIER_TWO(bits, rows, columns) T##bits##_##rows##x##columns##_lo, T##bits##_##rows##x##columns##_hi,
#define ESPALIER_FLIP T16_1x2_flip,
enum : unsigned { ESPALIER_SHUFFLE_MODES(ESPALIER_ONE, ESPALIER_TWO, ESPALIER_FLIP) };
#undef ESPALIER_ONE
#undef ESPALIER_TWO
#undef ESPALIER_FLIP

#define ESPALIER_ALIAS(name) inline constexpr unsigned shuffle_##name = name;
#define ESPALIER_ONE(bits, rows, columns) ESPALIER_ALIAS(T##bits##_##rows##x##columns)
#define ESPALIER_TWO(bits, rows, columns) \
  ESPALIER_ALIAS(T##bits##_##rows##x##columns##_lo) ESPALIER_ALIAS(T##bits##_##rows##x##columns##_hi)
ESPALIER_SHUFFLE_MODES(ESPALIER_ONE, ESPALIER_TWO, ESPALIER_ALIAS(T16_1x2_flip))
#undef ESPALIER_ONE
#undef ESPALIER_TWO
#undef ESPALIER_ALIAS

#define ESPALIER_INTERLEAVES(bits, twice, lanes)                                   \
  inline constexpr unsigned INTLV_lo_##bits##o##twice = T##bits##_2x##lanes##_lo,  \
                            INTLV_hi_##bits##o##twice = T##bits##_2x##lanes##_hi,  \
                            DINTLV_lo_##bits##o##twice = T##bits##_##lanes##x2_lo, \
                            DINTLV_hi_##bits##o##twice = T##bits##_##lanes##x2_hi;
ESPALIER_INTERLEAVES(8, 16, 64)
ESPALIER_INTERLEAVES(16, 32, 32)
ESPALIER_INTERLEAVES(32, 64, 16)
ESPALIER_INTERLEAVES(64, 128, 8)
ESPALIER_INTERLEAVES(128, 256, 4)
ESPALIER_INTERLEAVES(256, 512, 2)
#undef ESPALIER_INTERLEAVES
inline constexpr unsigned INTLV_lo_512o1024 = T512_1x2_lo, INTLV_hi_512o1024 = T512_1x2_hi,
                          DINTLV_lo_512o1024 = T512_1x2_lo, DINTLV_hi_512o1024 = T512_1x2_hi;

namespace espalier::intrinsics {

struct transposition {
  uint8 element_bytes, rows, columns;
  bool upper_half = false, flips_pairs = false;
};

#define ESPALIER_ONE(bits, rows, columns) {bits / 8, rows, columns},
#define ESPALIER_TWO(bits, rows, columns) {bits / 8, rows, columns}, {bits / 8, rows, columns, true},
#define ESPALIER_FLIP {2, 1, 2, false, true},
inline constexpr transposition transpositions[] = {ESPALIER_SHUFFLE_MODES(ESPALIER_ONE, ESPALIER_TWO, ESPALIER_FLIP)};
#undef ESPALIER_ONE
#undef ESPALIER_TWO
#undef ESPALIER_FLIP
#undef ESPALIER_SHUFFLE_MODES

}  // namespace espalier::intrinsics

template <class T, unsigned N>
ESPALIER_INLINE auto shuffle(const espalier::native_vector<T, N>& a, const espalier::native_vector<T, N>& b,
                             unsigned mode) {
  static_assert(sizeof a == 64, "shuffle takes vectors of 512 bits");
  const auto body = [](auto a, const auto& b, unsigned mode) {
    using espalier::intrinsics::transpositions;
    if (mode >= sizeof transpositions / sizeof *transpositions) espalier_fail("shuffle has no mode of this number");
    const auto [size, rows, columns, upper_half, flips_pairs] = transpositions[mode];
    const decltype(a) joined[2] = {a, b};
    for (unsigned byte = 0; byte < 64; byte += size) {
      const unsigned to = (upper_half * 64 + byte) / size, within = to % (rows * columns);
      const unsigned from = (to - within + within % rows * columns + within / rows) ^ flips_pairs;
      __builtin_memcpy(reinterpret_cast<char*>(&a) + byte, reinterpret_cast<const char*>(joined) + from * size, size);
    }
    return a;
  };
  return espalier::cost::op<espalier::cost::Unit::Shuffle>(body, a, b, mode);
}

template <class T, unsigned N>
ESPALIER_INLINE auto shuffle(const espalier::native_vector<T, N>& a, unsigned mode) {
  return shuffle(a, a, mode);
}
