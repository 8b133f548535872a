// The handles that a kernel gets for its streams and windows, and the untyped operations under every accessor.
#pragma once

#include <adf/kernel/abi.h>
#include <espalier/cost/port_hooks.h>

#define ESPALIER_PORT_INLINE inline __attribute__((always_inline))

namespace espalier {

struct port_handle {
  uint32_t port;
};

/// A cursor that wraps around a buffer. Kernels reach into `ptr`, `head` and `buffer`, so these keep their names.
struct window_cursor : port_handle {
  int8_t *ptr;
  int8_t *head;
  int8_t *buffer;
  /// In bytes, with and without the margin.
  uint32_t size, winsize;
};

/// Reads `count` 32-bit words, and returns the TLAST of the last.
ESPALIER_PORT_INLINE bool stream_read(uint32_t port, void *words, uint32_t count) {
  return espalier_stream_read(port, cost::unreported(), words, count);
}

ESPALIER_PORT_INLINE void stream_write(uint32_t port, const void *words, uint32_t count, bool last = false) {
  espalier_stream_write(port, cost::unreported(), words, count, last);
}

/// Moves `bytes` of host memory, spread evenly over `beats` cycles of the cascade. A beat holds up to 64 bytes.
ESPALIER_PORT_INLINE void cascade_read(uint32_t port, void *data, uint32_t bytes, uint32_t beats) {
  espalier_cascade_read(port, cost::unreported(), data, bytes, beats);
}

ESPALIER_PORT_INLINE void cascade_write(uint32_t port, const void *data, uint32_t bytes, uint32_t beats) {
  espalier_cascade_write(port, cost::unreported(), data, bytes, beats);
}

// Intrinsics name a stream by its number, which follows the order of the kernel's arguments.
inline uint32_t input_stream_port(uint32_t number) { return espalier_numbered_port(false, false, number); }
inline uint32_t output_stream_port(uint32_t number) { return espalier_numbered_port(false, true, number); }
inline uint32_t input_cascade_port() { return espalier_numbered_port(true, false, 0); }
inline uint32_t output_cascade_port() { return espalier_numbered_port(true, true, 0); }

ESPALIER_PORT_INLINE void *buffer_acquire(uint32_t port) {
  const auto acquire = [](uint32_t port) {
    return espalier_buffer_acquire(port, cost::unreported());
  };
  return cost::effect<cost::Unit::Lock>(acquire, port);
}

ESPALIER_PORT_INLINE void buffer_release(uint32_t port) {
  const auto release = [](uint32_t port) {
    espalier_buffer_release(port, cost::unreported());
  };
  cost::effect<cost::Unit::Lock>(release, port);
}

ESPALIER_PORT_INLINE uint64_t core_cycles() {
  return cost::effect<cost::Unit::Clock>([] { return espalier_core_cycles(cost::unreported()); });
}

inline uint32_t core_column() { return espalier_core_tile() >> 16; }
inline uint32_t core_row() { return espalier_core_tile() & 0xffff; }

/// Moves the cursor by `bytes`, which may be negative.
ESPALIER_PORT_INLINE void window_move(window_cursor *window, int64_t bytes) {
  int64_t offset = window->ptr - window->buffer + bytes;
  const int64_t size = window->size;
  if (__builtin_expect(uint64_t(offset) >= uint64_t(size), 0)) offset = (offset % size + size) % size;
  window->ptr = window->buffer + offset;
}

inline void window_copy_wrapped(const window_cursor *window, int8_t *outside, uint32_t bytes, bool store) {
  for (uint32_t index = 0; index < bytes; ++index) {
    int8_t &inside = window->buffer[(window->ptr - window->buffer + index) % window->size];
    if (store) inside = outside[index];
    else outside[index] = inside;
  }
}

/// Copies from the cursor, without moving it.
ESPALIER_PORT_INLINE void window_load(const window_cursor *window, void *data, uint32_t bytes) {
  if (__builtin_expect(window->ptr + bytes <= window->buffer + window->size, 1)) {
    __builtin_memcpy(data, window->ptr, bytes);
  } else {
    window_copy_wrapped(window, static_cast<int8_t *>(data), bytes, false);
  }
}

ESPALIER_PORT_INLINE void window_store(window_cursor *window, const void *data, uint32_t bytes) {
  if (__builtin_expect(window->ptr + bytes <= window->buffer + window->size, 1)) {
    __builtin_memcpy(window->ptr, data, bytes);
  } else {
    window_copy_wrapped(window, static_cast<int8_t *>(const_cast<void *>(data)), bytes, true);
  }
}

} // namespace espalier

// A stream of an accumulator tag, such as input_stream<cacc48>, is the older spelling of a cascade.
template <typename T> struct input_stream : espalier::port_handle {};
template <typename T> struct output_stream : espalier::port_handle {};
template <typename T> struct input_cascade : espalier::port_handle {};
template <typename T> struct output_cascade : espalier::port_handle {};
struct input_pktstream : espalier::port_handle {};
struct output_pktstream : espalier::port_handle {};
template <typename T> struct input_window : espalier::window_cursor {};
template <typename T> struct output_window : espalier::window_cursor {};

enum class aie_stream_resource_in { none, a, b };
enum class aie_stream_resource_out { none, a, b };

namespace adf {
using ::input_cascade, ::input_pktstream, ::input_stream, ::input_window;
using ::output_cascade, ::output_pktstream, ::output_stream, ::output_window;
} // namespace adf
