// The core's modes, identity and cycle counter, and cyclic addressing.
#pragma once

#include <adf/kernel/ports.h>

#include "operands.h"

namespace espalier::intrinsics {

template <unsigned core_modes::* Mode>
ESPALIER_INLINE void change_mode(unsigned cleared, unsigned set) {
  const auto body = [](unsigned cleared, unsigned set) { tile_modes.*Mode = (tile_modes.*Mode & ~cleared) | set; };
  cost::effect<Unit::Scalar>(body, cleared, set);
}

ESPALIER_INLINE void change_saturation(unsigned cleared, unsigned set) {
  change_mode<&core_modes::saturation>(cleared, set);
}

}  // namespace espalier::intrinsics

ESPALIER_INLINE void set_rnd(int mode) {
  espalier::intrinsics::change_mode<&espalier::core_modes::rounding>(~0u, mode);
}
ESPALIER_INLINE void clr_rnd() { set_rnd(rnd_floor); }
ESPALIER_INLINE unsigned get_rnd() { return espalier::tile_modes.rounding; }

ESPALIER_INLINE void set_sat() { espalier::intrinsics::change_saturation(0, espalier::core_modes::saturate); }
ESPALIER_INLINE void clr_sat() { espalier::intrinsics::change_saturation(espalier::core_modes::saturate, 0); }
ESPALIER_INLINE unsigned get_sat() { return espalier::tile_modes.saturation & espalier::core_modes::saturate; }
ESPALIER_INLINE void clr_symsat() { espalier::intrinsics::change_saturation(espalier::core_modes::symmetric, 0); }
ESPALIER_INLINE unsigned get_symsat() {
  return (espalier::tile_modes.saturation & espalier::core_modes::symmetric) != 0;
}

#if __AIE_ARCH__ == 10
ESPALIER_INLINE void set_symsat() { espalier::intrinsics::change_saturation(0, espalier::core_modes::symmetric); }
#else
ESPALIER_INLINE void set_satmode(unsigned mode) { espalier::intrinsics::change_saturation(~0u, mode); }
ESPALIER_INLINE unsigned get_satmode() { return espalier::tile_modes.saturation; }
ESPALIER_INLINE void set_symsat() { set_satmode(espalier::core_modes::saturate | espalier::core_modes::symmetric); }
#endif

ESPALIER_INLINE unsigned long long get_cycles() {
  return espalier::cost::effect<espalier::cost::Unit::Clock>([] { return espalier::core_cycles(); });
}

/// The column in the high half and the row in the low half. Rows count from the interface row.
ESPALIER_INLINE int get_coreid() {
  const auto body = [] { return int(espalier::core_column() << 16 | (espalier::core_row() + (espalier::is_aie1 ? 1 : 3))); };
  return espalier::cost::op<espalier::cost::Unit::Scalar>(body);
}

// These raise events for the hardware's trace unit, which is not emulated.
ESPALIER_INLINE void event0() {}
ESPALIER_INLINE void event1() {}

ESPALIER_INLINE void nop(int /* count */ = 1) {
  espalier::cost::effect<espalier::cost::Unit::Scalar>([] { asm volatile(""); });
}

/// Steps `pointer` by `step` elements within the `length` elements that begin at `start`.
template <class T>
ESPALIER_INLINE T* cyclic_add(T* pointer, int step, const std::type_identity_t<T>* start, int length) {
  const auto body = [](T* pointer, int step, const T* start, int length) {
    const ptrdiff_t offset = pointer - start + step;
    return pointer + step + (offset >= length ? -length : offset < 0 ? length : 0);
  };
  return espalier::cost::op<espalier::cost::Unit::Address>(body, pointer, step, start, length);
}

template <class T>
ESPALIER_INLINE T* byte_incr(T* pointer, int bytes) {
  return reinterpret_cast<T*>(const_cast<char*>(reinterpret_cast<const char*>(pointer)) + bytes);
}
