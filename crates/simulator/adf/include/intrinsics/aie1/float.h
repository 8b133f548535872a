// AIE1's floating-point intrinsics. Each gives 256 bits: eight real lanes, or four complex ones.
//
// The product is rounded before it is added, and subnormal numbers count as zero.
#pragma once

#include "addressing.h"

// Which of the eight products are subtracted.
inline constexpr unsigned fpadd_add = 0x00, fpadd_sub = 0xff, fpadd_mixadd = 0xaa, fpadd_mixsub = 0x55;
inline constexpr unsigned fpcmp_nrm = 0, fpcmp_lt = 1, fpcmp_ge = 2;

namespace espalier::intrinsics::fp {

using floats = simd<float, 8>;
using words = simd<uint32, 8>;

template <bool Complex>
using result = std::conditional_t<Complex, v4cfloat, v8float>;

ESPALIER_INLINE floats flushed(floats value) {
  const words pattern = words(value);
  return floats((pattern & 0x7f800000) != 0 ? pattern : pattern & 0x80000000);
}

ESPALIER_INLINE floats negated(floats value, unsigned lanes) {
  return floats(words(value) ^ (words{} + lanes) >> lane_numbers<8>() << 31);
}

ESPALIER_INLINE floats magnitude(floats value) { return floats(words(value) & 0x7fffffff); }
ESPALIER_INLINE floats product(floats x, floats z) { return flushed(flushed(x) * flushed(z)); }
ESPALIER_INLINE floats sum(floats a, floats b) { return flushed(flushed(a) + flushed(b)); }

template <class Holds>
ESPALIER_INLINE unsigned bits(Holds holds) {
  unsigned packed = 0;
  for (unsigned i = 0; i < 8; ++i) packed |= unsigned(holds[i] != 0) << i;
  return packed;
}

/// Eight floats of a buffer. In a complex result each lane comes twice, as the halves `part` names: 0 real, 1
/// imaginary.
template <bool Complex, class T, unsigned N>
ESPALIER_INLINE floats read(const native_vector<T, N>& buffer, unsigned start, unsigned offsets,
                            words part = lane_numbers<8>() & 1) {
  const words lane = addressing{start, offsets, 0, 0, 0}.general(lane_numbers<8>() >> Complex, 0);
  return gather<8>(buffer, is_complex<T> ? 2 * lane + part : lane);
}

/// The parts of a multiplication's name.
struct form {
  bool accumulates, negates, absolute;
  /// `c` conjugates whichever operand is complex, so it sets both.
  bool conjugates_x, conjugates_z;
};

template <form F, class A, class X, unsigned XN, class Z, unsigned ZN>
ESPALIER_INLINE auto multiply(const A& acc, const native_vector<X, XN>& x, int x_start, int x_offsets,
                              const native_vector<Z, ZN>& z, int z_start, int z_offsets) {
  static_assert(is_floating<X> && is_floating<Z>, "the fp intrinsics take float and cfloat");
  constexpr bool complex = is_complex<X> || is_complex<Z>, both = is_complex<X> && is_complex<Z>;
  const auto body = [](const A& acc, const auto& x, int x_start, int x_offsets, const auto& z, int z_start,
                       int z_offsets) {
    constexpr unsigned sign = F.negates ? fpadd_sub : fpadd_add, reals = 0x55, imaginaries = 0xaa;
    constexpr bool conjugates_x = F.conjugates_x && is_complex<X>, conjugates_z = F.conjugates_z && is_complex<Z>;
    const words part = lane_numbers<8>() & 1;
    // Complex by complex takes two instructions: x by z's real part, then x swapped by z's imaginary part.
    floats total =
        product(read<complex>(x, x_start, x_offsets), read<complex>(z, z_start, z_offsets, both ? words{} : part));
    total = negated(F.absolute ? magnitude(total) : total,
                    sign ^ (conjugates_x || (conjugates_z && !both) ? imaginaries : 0));
    if constexpr (F.accumulates) total = sum(__builtin_bit_cast(floats, acc), total);
    if constexpr (both) {
      const floats crossed =
          product(read<true>(x, x_start, x_offsets, part ^ 1), read<true>(z, z_start, z_offsets, words{} + 1));
      total = sum(total, negated(crossed, sign ^ (conjugates_x ? 0 : reals) ^ (conjugates_z ? fpadd_sub : 0)));
    }
    return __builtin_bit_cast(result<complex>, total);
  };
  return cost::op<Unit::FloatMultiply, both ? 2 : 1>(body, acc, x, x_start, x_offsets, z, z_start, z_offsets);
}

template <form F, class A, Vector X>
ESPALIER_INLINE auto multiply(const A& acc, const X& x, int x_start, int x_offsets, int z_start, int z_offsets) {
  return multiply<F>(acc, x, x_start, x_offsets, x, z_start, z_offsets);
}

template <form F, class A, Vector X, Vector Z>
ESPALIER_INLINE auto multiply(const A& acc, const X& x, const Z& z) {
  return multiply<F>(acc, x, 0, 0x76543210, z, 0, 0x76543210);
}

/// `Function(acc, x)`, which gives floats or a bit for each lane.
template <class Function, class A, class T, unsigned N>
ESPALIER_INLINE auto combine(Function, const A& acc, const native_vector<T, N>& x, int start = 0,
                             int offsets = 0x76543210) {
  static_assert(is_floating<T>, "the fp intrinsics take float and cfloat");
  const auto body = [](const A& acc, const auto& x, int start, int offsets) {
    floats first{};
    if constexpr (Register<A>) first = flushed(__builtin_bit_cast(floats, acc));
    const auto value = Function{}(first, flushed(read<is_complex<T>>(x, start, offsets)));
    if constexpr (sizeof(value) == sizeof(floats)) return __builtin_bit_cast(result<is_complex<T>>, value);
    else return value;
  };
  return cost::op<Unit::FloatVector, 1>(body, acc, x, start, offsets);
}

template <class Result>
struct configured_result {
  Result value;
  unsigned signs;
};

/// The one instruction under all the others. It addresses floats, also within complex buffers.
template <class A, Vector X, Vector Z>
ESPALIER_INLINE auto configured(const A& acc, const X& x, int x_start, unsigned x_offsets, const Z& z, int z_start,
                                unsigned z_offsets, bool ones, bool absolute, unsigned add_mode, unsigned add_mask,
                                unsigned compare_mode, unsigned& compared) {
  constexpr bool complex = is_complex<element_t<X>> || is_complex<element_t<Z>>;
  using Result = std::conditional_t<Register<A>, A, result<complex>>;
  const auto lanes = [](const A& acc, const auto& x, addressing x_at, const auto& z, addressing z_at, bool ones,
                        bool absolute, unsigned negate, unsigned compare_mode) {
    const words lane = lane_numbers<8>();
    floats term =
        product(gather<8>(x, x_at.general(lane, 0)), ones ? floats{} + 1 : gather<8>(z, z_at.general(lane, 0)));
    term = negated(absolute ? magnitude(term) : term, negate);
    floats first{}, total = term;
    if constexpr (Register<A>) total = sum(first = __builtin_bit_cast(floats, acc), term);
    const words keeps_acc = (words(total) >> 31) ^ unsigned(compare_mode == fpcmp_ge);
    const floats chosen = compare_mode == fpcmp_nrm ? total : keeps_acc != 0 ? first : -term;
    return configured_result<Result>{__builtin_bit_cast(Result, chosen), bits(keeps_acc)};
  };
  const auto run = [&]<Unit U, class Pick>(Pick) __attribute__((always_inline)) {
    const auto body = [](const A& acc, const auto& x, unsigned x_start, unsigned x_offsets, const auto& z,
                         unsigned z_start, unsigned z_offsets, auto... modes) {
      return Pick{}(
          decltype(lanes){}(acc, x, {x_start, x_offsets, 0, 0, 0}, z, {z_start, z_offsets, 0, 0, 0}, modes...));
    };
    return cost::op<U, 1>(body, acc, operand(x), x_start, x_offsets, operand(z), z_start, z_offsets, ones, absolute,
                          add_mode ^ add_mask, compare_mode);
  };
  // The same instruction gives the bits, so they are free.
  compared = run.template operator()<Unit::Free>([](const auto& both) { return both.signs; });
  return run.template operator()<Unit::FloatMultiply>([](const auto& both) { return both.value; });
}

template <class A, Vector X, Vector Z>
ESPALIER_INLINE auto configured(const A& acc, const X& x, int x_start, unsigned x_offsets, const Z& z, int z_start,
                                unsigned z_offsets, bool ones, bool absolute, unsigned add_mode, unsigned add_mask,
                                unsigned compare_mode) {
  unsigned ignored;
  return configured(acc, x, x_start, x_offsets, z, z_start, z_offsets, ones, absolute, add_mode, add_mask, compare_mode,
                    ignored);
}

template <class A, Vector X, class... Rest>
ESPALIER_INLINE auto configured(const A& acc, const X& x, int x_start, unsigned x_offsets, int z_start,
                                Rest&&... rest) {
  return configured(acc, x, x_start, x_offsets, x, z_start, rest...);
}

}  // namespace espalier::intrinsics::fp

template <espalier::intrinsics::Vector A, class... Rest>
ESPALIER_INLINE auto fpmac_conf(const A& acc, Rest&&... rest) {
  return espalier::intrinsics::fp::configured(espalier::intrinsics::operand(acc), rest...);
}

template <espalier::intrinsics::Vector X, class... Rest>
ESPALIER_INLINE auto fpmul_conf(const X& x, Rest&&... rest) {
  return espalier::intrinsics::fp::configured(0, x, rest...);
}

#define ESPALIER_FP_MULTIPLY(name, accumulates, ...)                                        \
  template <espalier::intrinsics::Vector First, class... Rest>                              \
  ESPALIER_INLINE auto name(const First& first, const Rest&... rest) {                      \
    using namespace espalier::intrinsics;                                                   \
    constexpr fp::form form{accumulates, __VA_ARGS__};                                      \
    if constexpr (accumulates) return fp::multiply<form>(operand(first), operand(rest)...); \
    else return fp::multiply<form>(0, operand(first), operand(rest)...);                    \
  }

#define ESPALIER_FP_MULTIPLICATIONS(name, absolute_name, accumulates, negates) \
  ESPALIER_FP_MULTIPLY(name, accumulates, negates, false, false, false)        \
  ESPALIER_FP_MULTIPLY(name##_c, accumulates, negates, false, true, true)      \
  ESPALIER_FP_MULTIPLY(name##_cn, accumulates, negates, false, true, false)    \
  ESPALIER_FP_MULTIPLY(name##_nc, accumulates, negates, false, false, true)    \
  ESPALIER_FP_MULTIPLY(name##_cc, accumulates, negates, false, true, true)     \
  ESPALIER_FP_MULTIPLY(absolute_name, accumulates, negates, true, false, false)

ESPALIER_FP_MULTIPLICATIONS(fpmul, fpabs_mul, false, false)
ESPALIER_FP_MULTIPLICATIONS(fpneg_mul, fpneg_abs_mul, false, true)
ESPALIER_FP_MULTIPLICATIONS(fpmac, fpmac_abs, true, false)
ESPALIER_FP_MULTIPLICATIONS(fpmsc, fpmsc_abs, true, true)

// These take `[acc] xbuf [xstart xoffs]`.
#define ESPALIER_FP_COMBINE(name, has_acc, ...)                                                      \
  template <espalier::intrinsics::Vector First, class... Rest>                                       \
  ESPALIER_INLINE auto name(const First& first, const Rest&... rest) {                               \
    using namespace espalier::intrinsics;                                                            \
    const auto function = []([[maybe_unused]] fp::floats acc, fp::floats x) { return __VA_ARGS__; }; \
    if constexpr (has_acc) return fp::combine(function, operand(first), operand(rest)...);           \
    else return fp::combine(function, 0, operand(first), operand(rest)...);                          \
  }

ESPALIER_FP_COMBINE(fpadd, true, fp::sum(acc, x))
ESPALIER_FP_COMBINE(fpsub, true, fp::sum(acc, -x))
ESPALIER_FP_COMBINE(fpadd_abs, true, fp::sum(acc, fp::magnitude(x)))
ESPALIER_FP_COMBINE(fpsub_abs, true, fp::sum(acc, -fp::magnitude(x)))
ESPALIER_FP_COMBINE(fpmax, true, acc > x ? acc : x)
ESPALIER_FP_COMBINE(fpmin, true, acc < x ? acc : x)
ESPALIER_FP_COMBINE(fplt, true, fp::bits(acc < x))
ESPALIER_FP_COMBINE(fplt_fast, true, fp::bits(acc < x))
ESPALIER_FP_COMBINE(fplt_safe, true, fp::bits(acc < x))
ESPALIER_FP_COMBINE(fpge, true, fp::bits(acc >= x))
ESPALIER_FP_COMBINE(fpge_fast, true, fp::bits(acc >= x))
ESPALIER_FP_COMBINE(fpge_safe, true, fp::bits(acc >= x))
ESPALIER_FP_COMBINE(fpneg, false, -x)
ESPALIER_FP_COMBINE(fpabs, false, fp::magnitude(x))
ESPALIER_FP_COMBINE(fpneg_abs, false, -fp::magnitude(x))

#undef ESPALIER_FP_COMBINE
#undef ESPALIER_FP_MULTIPLICATIONS
#undef ESPALIER_FP_MULTIPLY
