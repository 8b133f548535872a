// Where the cycle model meets the ports: each hook returns the cycles of computation since the previous hook.
#pragma once

#include <stdint.h>

#include "clock.h"
#include "op.h"

namespace espalier::cost {

enum class port_op { stream_read, stream_write, cascade_read, cascade_write, acquire, release, clock };

/// The part of `elapsed()` that the engine has been told of.
__attribute__((visibility("hidden"))) inline int64_t reported;

ESPALIER_INLINE uint64_t unreported() {
  const int64_t fresh = elapsed() - reported;
  if (fresh <= 0) return 0;
  reported += fresh;
  return fresh;
}

/// Before a kernel's function is entered, with its buffers held. Constructors cost nothing.
ESPALIER_INLINE void call_begin() { reported = elapsed(); }

/// To be called inside an `effect`. The time includes the slots of earlier port operations.
ESPALIER_INLINE uint64_t before_port(port_op, uint32_t /* port */, uint32_t /* count */) { return unreported(); }

ESPALIER_INLINE uint64_t call_end() { return unreported(); }

}  // namespace espalier::cost
