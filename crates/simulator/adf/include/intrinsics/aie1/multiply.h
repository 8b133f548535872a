// [l]{mul|negmul|mac|msc}{2|4|8|16}[_abs|_max|_min|_maxdiff|[_conj]{_sym|_antisym}[_ct|_uct]][_c|_cn|_nc|_cc]
//
// All take their arguments in one order, and leave out those that their types and lanes do not need:
//   [acc] xbuff xstart xoffsets [xoffsets_hi] [xstep] [xsquare]
//   [[ybuff] ystart [ysquare]] [ctap | uct_col uct_shift]
//   [zbuff] zstart zoffsets [zoffsets_hi] [zstep] [zsquare]
#pragma once

#include "multiply_lanes.h"

namespace espalier::intrinsics {

/// Where the arguments of one call stand.
template <multiplication M, class... Args>
struct multiply_call {
  using call = signature<Args...>;
  static constexpr unsigned x = M.has_accumulator();

  static constexpr unsigned last_register() {
    unsigned position = call::count - 1;
    while (!call::is_register(position)) --position;
    return position;
  }

  // Without a z buffer, x is multiplied by itself.
  static constexpr unsigned z = last_register();
  using XBuffer = typename call::template type<x>;
  using ZBuffer = typename call::template type<z>;
  using X = typename XBuffer::value_type;
  using Z = typename ZBuffer::value_type;
  using unit = multiplier<M, X, Z, (sizeof(ZBuffer) > 32)>;

  static constexpr unsigned after_x = x + 3 + unit::high_offsets + unit::x_step + unit::x_square;
  static constexpr bool has_y_buffer = M.has_y() && call::is_register(after_x);
  static constexpr unsigned y_start = after_x + has_y_buffer;
  static constexpr unsigned tap = y_start + (M.has_y() ? 1 + unit::x_square : 0);
  static constexpr unsigned z_start = tap + (M.tap == centre::uct ? 2 : M.tap == centre::ct) + (z != x);
  static constexpr unsigned after_z = z_start + 2 + unit::high_offsets + unit::z_step;
  static constexpr bool has_z_square = unit::z_square && call::count > after_z;
  static constexpr unsigned count = after_z + has_z_square;

  static constexpr bool exists = unit::columns > 0 && !is_floating<X> && (!unit::bytes || bits_of<Z> == 8) &&
                                 (bits_of<Z> > 8 || unit::x_square) && (M.tap != centre::ct || !unit::x_square);
  static constexpr bool is_well_formed = count == call::count && (z == x || z + 1 == z_start);

  ESPALIER_INLINE typename unit::result operator()(const Args&... args) const {
    typename unit::result acc{};
    if constexpr (M.has_accumulator()) acc = nth<0>(args...);
    const addressing x_at = read_addressing<x + 1, unit::high_offsets, unit::x_step, unit::x_square>(args...);
    const addressing z_at = read_addressing<z_start, unit::high_offsets, unit::z_step, has_z_square>(args...);
    // y shares x's offsets, and steps the other way.
    const addressing y_at{unsigned(parameter<y_start, M.has_y()>(0, args...)), x_at.offsets, x_at.offsets_high,
                          -x_at.step, unsigned(parameter < y_start + 1, M.has_y() && unit::x_square > (0, args...))};
    return unit::run(acc, nth<x>(args...), x_at, nth<has_y_buffer ? after_x : x>(args...), y_at, nth<z>(args...), z_at,
                     parameter<tap, M.tap != centre::none>(0, args...),
                     parameter<tap + 1, M.tap == centre::uct>(0, args...));
  }
};

template <multiplication M, class... Args>
ESPALIER_INLINE auto multiply(const Args&... args) {
  using call = multiply_call<M, Args...>;
  static_assert(call::exists, "Espalier has no form of this multiplication intrinsic for these element types");
  static_assert(
      !call::exists || call::is_well_formed,
      "these types need other arguments for this multiplication intrinsic: see docs/reference/intrinsics.md of Espalier");
  if constexpr (call::exists && call::is_well_formed) return cost::op<Unit::Multiply, 1>(call{}, args...);
  else return typename call::unit::result{};
}

}  // namespace espalier::intrinsics

#define ESPALIER_MULTIPLY(name, mode, lanes, bits, pre, tap, conjugated)                                           \
  template <espalier::intrinsics::Register First, class... Rest>                                                   \
  ESPALIER_INLINE auto name(const First& first, const Rest&... rest) {                                             \
    using namespace espalier::intrinsics;                                                                          \
    constexpr multiplication form{accumulate::mode, lanes, bits, preadd::pre, centre::tap, conjugate::conjugated}; \
    return espalier::intrinsics::multiply<form>(operand(first), operand(rest)...);                                 \
  }

#define ESPALIER_REAL_ONLY(name, ...) ESPALIER_MULTIPLY(name, __VA_ARGS__, none)

#define ESPALIER_CONJUGATES(name, ...)          \
  ESPALIER_MULTIPLY(name, __VA_ARGS__, none)    \
  ESPALIER_MULTIPLY(name##_c, __VA_ARGS__, c)   \
  ESPALIER_MULTIPLY(name##_cn, __VA_ARGS__, cn) \
  ESPALIER_MULTIPLY(name##_nc, __VA_ARGS__, nc) \
  ESPALIER_MULTIPLY(name##_cc, __VA_ARGS__, cc)

#define ESPALIER_PREADDS(FORMS, name, ...)                              \
  FORMS(name, __VA_ARGS__, none, none)                                  \
  FORMS(name##_sym, __VA_ARGS__, sym, none)                             \
  FORMS(name##_antisym, __VA_ARGS__, antisym, none)                     \
  FORMS(name##_sym_ct, __VA_ARGS__, sym, ct)                            \
  FORMS(name##_antisym_ct, __VA_ARGS__, antisym, ct)                    \
  ESPALIER_MULTIPLY(name##_abs, __VA_ARGS__, abs, none, none)           \
  ESPALIER_MULTIPLY(name##_abs_c, __VA_ARGS__, abs, none, c)            \
  ESPALIER_MULTIPLY(name##_max, __VA_ARGS__, max, none, none)           \
  ESPALIER_MULTIPLY(name##_min, __VA_ARGS__, min, none, none)           \
  ESPALIER_MULTIPLY(name##_maxdiff, __VA_ARGS__, maxdiff, none, none)   \
  ESPALIER_MULTIPLY(name##_conj_sym, __VA_ARGS__, conj_sym, none, none) \
  ESPALIER_MULTIPLY(name##_conj_antisym, __VA_ARGS__, conj_antisym, none, none)

#define ESPALIER_UNIT_TAPS(name, ...)                        \
  ESPALIER_CONJUGATES(name##_sym_uct, __VA_ARGS__, sym, uct) \
  ESPALIER_CONJUGATES(name##_antisym_uct, __VA_ARGS__, antisym, uct)

#define ESPALIER_MULTIPLICATIONS(mode)                           \
  ESPALIER_PREADDS(ESPALIER_CONJUGATES, mode##4, mode, 4, 48)    \
  ESPALIER_PREADDS(ESPALIER_CONJUGATES, mode##8, mode, 8, 48)    \
  ESPALIER_PREADDS(ESPALIER_REAL_ONLY, mode##16, mode, 16, 48)   \
  ESPALIER_PREADDS(ESPALIER_CONJUGATES, l##mode##2, mode, 2, 80) \
  ESPALIER_PREADDS(ESPALIER_CONJUGATES, l##mode##4, mode, 4, 80) \
  ESPALIER_PREADDS(ESPALIER_REAL_ONLY, l##mode##8, mode, 8, 80)  \
  ESPALIER_UNIT_TAPS(mode##4, mode, 4, 48)                       \
  ESPALIER_UNIT_TAPS(mode##8, mode, 8, 48)

ESPALIER_MULTIPLICATIONS(mul)
ESPALIER_MULTIPLICATIONS(negmul)
ESPALIER_MULTIPLICATIONS(mac)
ESPALIER_MULTIPLICATIONS(msc)

#undef ESPALIER_MULTIPLICATIONS
#undef ESPALIER_UNIT_TAPS
#undef ESPALIER_PREADDS
#undef ESPALIER_CONJUGATES
#undef ESPALIER_REAL_ONLY
#undef ESPALIER_MULTIPLY
