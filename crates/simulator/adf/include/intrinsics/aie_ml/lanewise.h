// AIE-ML's sums, comparisons, selection and shifts.
#pragma once

#include "../registers.h"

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

/// Moves every lane up by one, and puts `value` into the first.
template <class T, unsigned N>
ESPALIER_INLINE auto shiftr_elem(const espalier::native_vector<T, N>& a, std::type_identity_t<T> value) {
  return shft_elem(a, value);
}

/// Moves every lane down by one, and puts `value` into the last.
template <class T, unsigned N>
ESPALIER_INLINE auto shiftl_elem(const espalier::native_vector<T, N>& a, std::type_identity_t<T> value) {
  const auto body = [](const auto& a, T value) { return shift(a, {{value}}, 1); };
  return espalier::cost::op<espalier::cost::Unit::InsertLane>(body, a, value);
}
