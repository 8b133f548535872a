// Where the cycle model meets the ports: each hook returns the cycles of computation since the previous hook.
#pragma once

#include <stdint.h>

#include "clock.h"
#include "op.h"

namespace espalier::cost {

/// The part of `elapsed()` that the engine has been told of.
__attribute__((visibility("hidden"))) inline int64_t reported;

/// To be called inside an `effect` at a port. The time includes the slots of earlier port operations.
ESPALIER_INLINE uint64_t unreported() {
  const int64_t fresh = elapsed() - reported;
  if (fresh <= 0) return 0;
  reported += fresh;
  return fresh;
}

/// Before a kernel is constructed. The constructors of globals cost nothing.
ESPALIER_INLINE void start_clock() { reported = elapsed(); }

/// After a kernel's function has returned, where the time is exact.
ESPALIER_INLINE uint64_t call_end() {
  const int64_t fresh = elapsed() - reported;
  reported += fresh;
  return fresh < 0 ? 0 : fresh;
}

}  // namespace espalier::cost
