// The tile that a kernel runs on: its modes, its place and its clock.
#pragma once

#include <adf/kernel/ports.h>

#include "types.hpp"

namespace aie {

enum class saturation_mode : unsigned { none = 0, truncate = 1, saturate = 1, symmetric = 3 };

enum class rounding_mode : unsigned {
  floor = rnd_floor,
  ceil = rnd_ceil,
  positive_inf = rnd_pos_inf,
  negative_inf = rnd_neg_inf,
  symmetric_inf = rnd_sym_inf,
  symmetric_zero = rnd_sym_zero,
  conv_even = rnd_conv_even,
  conv_odd = rnd_conv_odd,
#if __AIE_ARCH__ >= 20
  symmetric_floor = rnd_sym_floor,
  symmetric_ceil = rnd_sym_ceil,
#endif
};

ESPALIER_INLINE saturation_mode get_saturation() { return saturation_mode(detail::tile_modes.saturation); }
ESPALIER_INLINE rounding_mode get_rounding() { return rounding_mode(detail::tile_modes.rounding); }

ESPALIER_INLINE void set_saturation(saturation_mode mode) {
  detail::effect<detail::Unit::Scalar>([](unsigned code) { detail::tile_modes.saturation = code; }, unsigned(mode));
}

ESPALIER_INLINE void set_rounding(rounding_mode mode) {
  detail::effect<detail::Unit::Scalar>([](unsigned code) { detail::tile_modes.rounding = code; }, unsigned(mode));
}

ESPALIER_INLINE saturation_mode swap_saturation(saturation_mode mode) {
  const saturation_mode before = get_saturation();
  set_saturation(mode);
  return before;
}

ESPALIER_INLINE rounding_mode swap_rounding(rounding_mode mode) {
  const rounding_mode before = get_rounding();
  set_rounding(mode);
  return before;
}

struct tile_id {
  uint16_t row;
  uint16_t col;
};

class tile {
 public:
  ESPALIER_INLINE static tile current() { return {}; }

  /// Rows count from the first row of cores.
  ESPALIER_INLINE tile_id id() const { return {uint16_t(detail::core_row()), uint16_t(detail::core_column())}; }
  /// Rows count from the interface row.
  ESPALIER_INLINE tile_id global_id() const { return {uint16_t(id().row + (detail::is_aie1 ? 1 : 3)), id().col}; }
  ESPALIER_INLINE uint64_t cycles() const {
    return detail::effect<detail::Unit::Clock>([] { return detail::core_cycles(); });
  }

  ESPALIER_INLINE void set_saturation(saturation_mode mode) const { aie::set_saturation(mode); }
  ESPALIER_INLINE saturation_mode get_saturation() const { return aie::get_saturation(); }
  ESPALIER_INLINE void set_rounding(rounding_mode mode) const { aie::set_rounding(mode); }
  ESPALIER_INLINE rounding_mode get_rounding() const { return aie::get_rounding(); }
};

}  // namespace aie
