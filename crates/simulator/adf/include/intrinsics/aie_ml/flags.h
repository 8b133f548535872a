// AIE-ML's lanewise operations that also give a bit for each lane, or take the lanes' signedness as an argument.
#pragma once

#include "lanewise.h"

namespace espalier::intrinsics {

/// Runs `function` on the operands read as signed or as unsigned. A vector that it gives gets their type back.
template <class Function, class T, unsigned N, class... Others>
ESPALIER_INLINE auto with_signedness(bool is_signed, Function function, const native_vector<T, N>& first,
                                     const Others&... others) {
  const auto as = [&]<class Lane>(Lane) __attribute__((always_inline)) {
    using Read = native_vector<Lane, N>;
    const auto result = function(__builtin_bit_cast(Read, first), __builtin_bit_cast(Read, others)...);
    if constexpr (std::is_class_v<decltype(result)>)
      return __builtin_bit_cast(native_vector<T, N>, result);
    else
      return result;
  };
  return is_signed ? as(int_t<bits_of<T>>()) : as(uint_t<bits_of<T>>());
}

}  // namespace espalier::intrinsics

#define ESPALIER_VECTOR const espalier::native_vector<T, N>&

#define ESPALIER_AGAINST_ZERO(name, comparison)  \
  template <class T, unsigned N>                 \
  ESPALIER_INLINE auto name(ESPALIER_VECTOR a) { \
    return comparison(a, {});                    \
  }
ESPALIER_AGAINST_ZERO(eqz, eq)
ESPALIER_AGAINST_ZERO(ltz, lt)
ESPALIER_AGAINST_ZERO(gtz, gt)
#undef ESPALIER_AGAINST_ZERO

#define ESPALIER_SIGNED_OF_ONE(name)                        \
  template <class T, unsigned N>                            \
  ESPALIER_INLINE auto name(ESPALIER_VECTOR a, bool sign) { \
    return espalier::intrinsics::with_signedness(           \
        sign, [](const auto& a) { return ::name(a); }, a);  \
  }
ESPALIER_SIGNED_OF_ONE(abs)
ESPALIER_SIGNED_OF_ONE(ltz)
ESPALIER_SIGNED_OF_ONE(gtz)
#undef ESPALIER_SIGNED_OF_ONE

#define ESPALIER_SIGNED_OF_TWO(name)                                              \
  template <class T, unsigned N>                                                  \
  ESPALIER_INLINE auto name(ESPALIER_VECTOR a, ESPALIER_VECTOR b, bool sign) {    \
    const auto plain = [](const auto& a, const auto& b) { return ::name(a, b); }; \
    return espalier::intrinsics::with_signedness(sign, plain, a, b);              \
  }
ESPALIER_SIGNED_OF_TWO(lt)
ESPALIER_SIGNED_OF_TWO(le)
ESPALIER_SIGNED_OF_TWO(gt)
ESPALIER_SIGNED_OF_TWO(ge)
ESPALIER_SIGNED_OF_TWO(min)
ESPALIER_SIGNED_OF_TWO(max)
ESPALIER_SIGNED_OF_TWO(maxdiff)
#undef ESPALIER_SIGNED_OF_TWO

// The name is that of the operation, then that of the comparison that fills `bits`.
#define ESPALIER_OF_ONE_WITH_BITS(operation, comparison)                         \
  template <class T, unsigned N, class Bits>                                     \
  ESPALIER_INLINE auto operation##_##comparison(ESPALIER_VECTOR a, Bits& bits) { \
    return bits = comparison(a), operation(a);                                   \
  }
ESPALIER_OF_ONE_WITH_BITS(neg, gtz)
ESPALIER_OF_ONE_WITH_BITS(abs, gtz)
ESPALIER_OF_ONE_WITH_BITS(bneg, ltz)
#undef ESPALIER_OF_ONE_WITH_BITS

#define ESPALIER_OF_TWO_WITH_BITS(operation, comparison)                                            \
  template <class T, unsigned N, class Bits>                                                        \
  ESPALIER_INLINE auto operation##_##comparison(ESPALIER_VECTOR a, ESPALIER_VECTOR b, Bits& bits) { \
    return bits = comparison(a, b), operation(a, b);                                                \
  }
ESPALIER_OF_TWO_WITH_BITS(sub, lt)
ESPALIER_OF_TWO_WITH_BITS(sub, ge)
ESPALIER_OF_TWO_WITH_BITS(maxdiff, lt)
#undef ESPALIER_OF_TWO_WITH_BITS

#define ESPALIER_SIGNED_WITH_BITS(name, comparison, result)                                \
  template <class T, unsigned N, class Bits>                                               \
  ESPALIER_INLINE auto name(ESPALIER_VECTOR a, ESPALIER_VECTOR b, bool sign, Bits& bits) { \
    return bits = comparison(a, b, sign), result;                                          \
  }
ESPALIER_SIGNED_WITH_BITS(sub_lt, lt, sub(a, b))
ESPALIER_SIGNED_WITH_BITS(sub_ge, ge, sub(a, b))
ESPALIER_SIGNED_WITH_BITS(maxdiff_lt, lt, maxdiff(a, b, sign))
ESPALIER_SIGNED_WITH_BITS(max_lt, lt, max(a, b, sign))
ESPALIER_SIGNED_WITH_BITS(min_ge, ge, min(a, b, sign))
#undef ESPALIER_SIGNED_WITH_BITS

template <class T, unsigned N, class Bits>
ESPALIER_INLINE auto abs_gtz(ESPALIER_VECTOR a, bool sign, Bits& bits) {
  return bits = gtz(a, sign), abs(a, sign);
}

template <class T, unsigned N, class Bits>
ESPALIER_INLINE auto bneg_ltz(ESPALIER_VECTOR a, bool sign, Bits& bits) {
  return bits = ltz(a, sign), bneg(a);
}

/// Subtracts in the lanes where `bits` has a one, and adds in the others.
template <class T, unsigned N>
ESPALIER_INLINE auto addsub(ESPALIER_VECTOR a, ESPALIER_VECTOR b, uint64 bits) {
  const auto body = [](const auto& a, const auto& b, uint64 bits) { return sel(add(a, b), sub(a, b), bits); };
  return espalier::cost::op<espalier::cost::Unit::Vector>(body, a, b, bits);
}

#undef ESPALIER_VECTOR
