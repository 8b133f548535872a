// Where the cycle model meets the ports: each hook returns the cycles of computation since the previous hook.
#pragma once

#include <stdint.h>

namespace espalier::cost {

enum class port_op { stream_read, stream_write, cascade_read, cascade_write, acquire, release, clock };

/// Before a kernel's function is entered, with its buffers held.
inline void call_begin() {}

/// `count` is in words for a stream and in beats for a cascade.
inline uint64_t before_port(port_op, uint32_t /* port */, uint32_t /* count */) { return 0; }

inline uint64_t call_end() { return 0; }

} // namespace espalier::cost
