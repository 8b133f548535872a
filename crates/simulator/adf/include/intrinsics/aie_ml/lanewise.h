// AIE-ML's sums, comparisons, selection, shifts and shuffles.
#pragma once

#include <adf/kernel/abi.h>

#include "../operands.h"

namespace espalier::intrinsics {

template <class Function, class R>
ESPALIER_INLINE R each_lane(Function, const R& a, const R& b) {
  const auto body = [](const R& a, const R& b) {
    R result;
    for (unsigned i = 0; i < R::lanes; ++i) result.lane[i] = Function{}(a.lane[i], b.lane[i]);
    return result;
  };
  return cost::op<Unit::Vector>(body, a, b);
}

template <class Function, class T, unsigned N>
ESPALIER_INLINE auto compare(Function, const native_vector<T, N>& a, const native_vector<T, N>& b) {
  const auto body = [](const auto& a, const auto& b) {
    std::conditional_t<(N > 32), unsigned long long, unsigned> bits = 0;
    for (unsigned i = 0; i < N; ++i) bits |= decltype(bits)(Function{}(a.lane[i], b.lane[i])) << i;
    return bits;
  };
  return cost::op<Unit::Vector>(body, a, b);
}

/// A shuffle transposes a matrix. These codes are not the device's, so a literal number is refused.
constexpr unsigned transposition(unsigned bits, unsigned rows, unsigned columns, bool upper_half) {
  return 1u << 31 | unsigned(upper_half) << 24 | bits / 8 << 16 | rows << 8 | columns;
}

}  // namespace espalier::intrinsics

// Naming a native type lets the namesakes in aie:: win for aie:: operands.
#define ESPALIER_OF_TWO_IN(storage, name, kind, ...)                                     \
  template <class T, unsigned N>                                                         \
  ESPALIER_INLINE auto name(const espalier::storage<T, N>& a,                            \
                            const std::type_identity_t<espalier::storage<T, N>>& b) {    \
    return espalier::intrinsics::kind([](auto a, auto b) { return __VA_ARGS__; }, a, b); \
  }
#define ESPALIER_OF_TWO(...) ESPALIER_OF_TWO_IN(native_vector, __VA_ARGS__)
ESPALIER_OF_TWO_IN(native_accum, add, each_lane, a + b)
ESPALIER_OF_TWO_IN(native_accum, sub, each_lane, a - b)
ESPALIER_OF_TWO(add, each_lane, a + b)
ESPALIER_OF_TWO(sub, each_lane, a - b)
ESPALIER_OF_TWO(maxdiff, each_lane, a > b ? a - b : 0)
ESPALIER_OF_TWO(band, each_lane, a& b)
ESPALIER_OF_TWO(bor, each_lane, a | b)
ESPALIER_OF_TWO(bxor, each_lane, a ^ b)
ESPALIER_OF_TWO(lt, compare, a < b)
ESPALIER_OF_TWO(le, compare, a <= b)
ESPALIER_OF_TWO(gt, compare, a > b)
ESPALIER_OF_TWO(ge, compare, a >= b)
ESPALIER_OF_TWO(eq, compare, a == b)
ESPALIER_OF_TWO(ne, compare, a != b)
#undef ESPALIER_OF_TWO
#undef ESPALIER_OF_TWO_IN

// These name the vector type, so that they win over std::max and std::min.
#define ESPALIER_EXTREME(name, with_bits, takes_b)                                                               \
  template <class T, unsigned N>                                                                                 \
  ESPALIER_INLINE auto name(const espalier::native_vector<T, N>& a, const espalier::native_vector<T, N>& b) {    \
    return espalier::intrinsics::each_lane([](T a, T b) { return a takes_b b ? b : a; }, a, b);                  \
  }                                                                                                              \
  template <class T, unsigned N, class Bits>                                                                     \
  ESPALIER_INLINE auto with_bits(const espalier::native_vector<T, N>& a, const espalier::native_vector<T, N>& b, \
                                 Bits& bits) {                                                                   \
    bits = espalier::intrinsics::compare([](T a, T b) { return a takes_b b; }, a, b);                            \
    return name(a, b);                                                                                           \
  }
ESPALIER_EXTREME(max, max_lt, <)
ESPALIER_EXTREME(min, min_ge, >=)
#undef ESPALIER_EXTREME

#define ESPALIER_OF_ONE(name, ...)                                                          \
  template <class T, unsigned N>                                                            \
  ESPALIER_INLINE auto name(const espalier::native_vector<T, N>& a) {                       \
    return espalier::intrinsics::each_lane([](auto a, auto) { return __VA_ARGS__; }, a, a); \
  }
ESPALIER_OF_ONE(neg, -a)
ESPALIER_OF_ONE(abs, a < 0 ? decltype(a)(-a) : a)
ESPALIER_OF_ONE(bneg, ~a)
#undef ESPALIER_OF_ONE

/// Takes b's lane where `bits` has a one.
template <class T, unsigned N>
ESPALIER_INLINE auto sel(const espalier::native_vector<T, N>& a, const espalier::native_vector<T, N>& b, uint64 bits) {
  const auto body = [](auto a, const auto& b, uint64 bits) {
    for (unsigned i = 0; i < N; ++i) a.lane[i] = bits >> i & 1 ? b.lane[i] : a.lane[i];
    return a;
  };
  return espalier::cost::op<espalier::cost::Unit::Vector>(body, a, b, bits);
}

/// One vector's worth of `a` followed by `b`, from this byte on.
template <class T, unsigned N>
ESPALIER_INLINE auto shift_bytes(const espalier::native_vector<T, N>& a, const espalier::native_vector<T, N>& b,
                                 unsigned bytes) {
  const auto body = [](auto a, const auto& b, unsigned bytes) {
    const decltype(a) joined[3] = {a, b, {}};
    __builtin_memcpy(&a, reinterpret_cast<const char*>(joined) + bytes % (2 * sizeof a), sizeof a);
    return a;
  };
  return espalier::cost::op<espalier::cost::Unit::Shuffle>(body, a, b, bytes);
}

template <class T, unsigned N>
ESPALIER_INLINE auto shift(const espalier::native_vector<T, N>& a, const espalier::native_vector<T, N>& b,
                           unsigned lanes) {
  return shift_bytes(a, b, lanes * espalier::bits_of<T> / 8);
}

template <class T, unsigned N>
ESPALIER_INLINE auto shuffle(const espalier::native_vector<T, N>& a, const espalier::native_vector<T, N>& b,
                             unsigned mode) {
  static_assert(sizeof a == 64, "shuffle takes vectors of 512 bits");
  const auto body = [](auto a, const auto& b, unsigned mode) {
    if (!(mode >> 31))
      espalier_fail("shuffle: give the mode by its name, such as T16_2x32_lo; Espalier lacks the numbers");
    const unsigned size = mode >> 16 & 0xff, rows = mode >> 8 & 0xff, columns = mode & 0xff,
                   first = (mode >> 24 & 1) * 64;
    const decltype(a) joined[2] = {a, b};
    for (unsigned byte = 0; byte < 64; byte += size) {
      const unsigned to = (first + byte) / size, within = to % (rows * columns);
      const unsigned from = to - within + within % rows * columns + within / rows;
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

#define ESPALIER_MODE(name, ...) \
  inline constexpr unsigned name = espalier::intrinsics::transposition(__VA_ARGS__), shuffle_##name = name;
#define ESPALIER_WITHIN_ONE(bits, rows, columns) ESPALIER_MODE(T##bits##_##rows##x##columns, bits, rows, columns, false)
#define ESPALIER_ACROSS_TWO(bits, rows, columns)                               \
  ESPALIER_MODE(T##bits##_##rows##x##columns##_lo, bits, rows, columns, false) \
  ESPALIER_MODE(T##bits##_##rows##x##columns##_hi, bits, rows, columns, true)
#define ESPALIER_INTERLEAVES(bits, twice, lanes)                                                                     \
  ESPALIER_ACROSS_TWO(bits, 2, lanes)                                                                                \
  inline constexpr unsigned INTLV_lo_##bits##o##twice = espalier::intrinsics::transposition(bits, 2, lanes, false),  \
                            INTLV_hi_##bits##o##twice = espalier::intrinsics::transposition(bits, 2, lanes, true),   \
                            DINTLV_lo_##bits##o##twice = espalier::intrinsics::transposition(bits, lanes, 2, false), \
                            DINTLV_hi_##bits##o##twice = espalier::intrinsics::transposition(bits, lanes, 2, true);

// clang-format off
ESPALIER_INTERLEAVES(8, 16, 64) ESPALIER_INTERLEAVES(16, 32, 32) ESPALIER_INTERLEAVES(32, 64, 16)
ESPALIER_INTERLEAVES(64, 128, 8) ESPALIER_INTERLEAVES(128, 256, 4) ESPALIER_INTERLEAVES(256, 512, 2)
ESPALIER_ACROSS_TWO(8, 64, 2) ESPALIER_ACROSS_TWO(16, 32, 2) ESPALIER_ACROSS_TWO(32, 16, 2)
ESPALIER_ACROSS_TWO(64, 8, 2) ESPALIER_ACROSS_TWO(128, 4, 2) ESPALIER_ACROSS_TWO(512, 1, 2)
ESPALIER_ACROSS_TWO(16, 16, 4) ESPALIER_ACROSS_TWO(16, 4, 16) ESPALIER_ACROSS_TWO(16, 8, 8)
ESPALIER_ACROSS_TWO(32, 8, 4) ESPALIER_ACROSS_TWO(32, 4, 8)
ESPALIER_WITHIN_ONE(8, 16, 4) ESPALIER_WITHIN_ONE(8, 4, 16) ESPALIER_WITHIN_ONE(8, 8, 8)
ESPALIER_WITHIN_ONE(8, 8, 4) ESPALIER_WITHIN_ONE(8, 4, 8)
ESPALIER_WITHIN_ONE(16, 16, 2) ESPALIER_WITHIN_ONE(16, 2, 16) ESPALIER_WITHIN_ONE(16, 8, 4) ESPALIER_WITHIN_ONE(16, 4, 8)
ESPALIER_WITHIN_ONE(16, 8, 2) ESPALIER_WITHIN_ONE(16, 2, 8) ESPALIER_WITHIN_ONE(16, 4, 4)
ESPALIER_WITHIN_ONE(16, 4, 2) ESPALIER_WITHIN_ONE(16, 2, 4)
ESPALIER_WITHIN_ONE(32, 8, 2) ESPALIER_WITHIN_ONE(32, 2, 8) ESPALIER_WITHIN_ONE(32, 4, 4)
ESPALIER_WITHIN_ONE(64, 4, 2) ESPALIER_WITHIN_ONE(64, 2, 4)
// clang-format on

#undef ESPALIER_INTERLEAVES
#undef ESPALIER_ACROSS_TWO
#undef ESPALIER_WITHIN_ONE
#undef ESPALIER_MODE
