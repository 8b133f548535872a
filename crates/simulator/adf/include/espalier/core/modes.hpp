// The tile's rounding and saturation modes.
#pragma once

#include "config.hpp"

// The codes differ by generation. They are macros because libraries test them in the preprocessor.
#define rnd_floor 0
#define rnd_ceil 1
#if __AIE_ARCH__ == 10
#define rnd_pos_inf 2
#define rnd_neg_inf 3
#define rnd_sym_inf 4
#define rnd_sym_zero 5
#define rnd_conv_even 6
#define rnd_conv_odd 7
#else
#define rnd_sym_floor 2
#define rnd_sym_ceil 3
#define rnd_neg_inf 8
#define rnd_pos_inf 9
#define rnd_sym_zero 10
#define rnd_sym_inf 11
#define rnd_conv_even 12
#define rnd_conv_odd 13
#endif

namespace espalier {

struct core_modes {
  static constexpr unsigned saturate = 1;
  /// With `saturate`: the least value is minus the greatest.
  static constexpr unsigned symmetric = 2;

  /// One of the `rnd_*` codes.
  unsigned rounding = rnd_floor;
  unsigned saturation = 0;
};

/// Private to each tile in the same way as a kernel's own globals.
__attribute__((visibility("hidden"))) inline core_modes tile_modes;

/// A rounding mode as what to add before a flooring shift, so that one branch-free loop serves every mode.
struct rounding_rule {
  /// Start from a half; otherwise from zero.
  bool nearest;
  /// The three below decide whether a value moves up: a tie if `nearest`, else anything inexact.
  bool up;
  bool flip_if_negative;
  bool flip_if_odd;
};

ESPALIER_INLINE constexpr rounding_rule rule_of(unsigned code) {
  constexpr unsigned nearest = ~0u << (is_aie1 ? 2 : 8);
#if __AIE_ARCH__ == 10
  constexpr unsigned up = 1 << rnd_ceil | 1 << rnd_pos_inf | 1 << rnd_sym_inf | 1 << rnd_conv_odd;
  constexpr unsigned by_sign = 1 << rnd_sym_inf | 1 << rnd_sym_zero;
#else
  constexpr unsigned up = 1 << rnd_ceil | 1 << rnd_sym_ceil | 1 << rnd_pos_inf | 1 << rnd_sym_inf | 1 << rnd_conv_odd;
  constexpr unsigned by_sign = 1 << rnd_sym_floor | 1 << rnd_sym_ceil | 1 << rnd_sym_inf | 1 << rnd_sym_zero;
#endif
  constexpr unsigned by_parity = 1 << rnd_conv_even | 1 << rnd_conv_odd;
  code &= 15;
  return {bool(nearest >> code & 1), bool(up >> code & 1), bool(by_sign >> code & 1), bool(by_parity >> code & 1)};
}

}  // namespace espalier
