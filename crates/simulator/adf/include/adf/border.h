// Generated from src/border.rs by `npm run generate`. Do not edit.
// clang-format off

#pragma once

#include <stddef.h>
#include <stdint.h>
namespace espalier { struct core_modes; }

namespace espalier {
namespace border {

/// An `adf::tile_type`.
constexpr static const uint32_t CORE_TILE = 0;

constexpr static const uint32_t INTERFACE_TILE = 1;

constexpr static const uint32_t MEMORY_TILE = 2;

/// An `adf::event::io_profiling_option`.
constexpr static const uint32_t RUNNING_TO_IDLE = 0;

constexpr static const uint32_t START_TO_BYTES = 1;

constexpr static const uint32_t START_DIFFERENCE = 2;

constexpr static const uint32_t RUNNING_COUNT = 3;

enum class FieldKind : uint32_t {
  flag,
  integer,
  real,
  text,
  integers,
  bytes,
};

/// One named value of a statement. For a list, `whole` is its length.
struct Field {
  const char *key;
  FieldKind kind;
  int64_t whole;
  double fraction;
  const void *data;
};

/// One argument of one call. `data` is null for a stream, and for a buffer that the kernel acquires itself.
struct Slot {
  void *data;
  uint32_t bytes;
  uint32_t margin_bytes;
};

/// The bytes of an argument of a kernel's constructor, or of a PL kernel. A null `data` gives it no value.
struct Value {
  void *data;
  size_t bytes;
};

/// How to make and to call one kernel.
struct Row {
  void *(*create)(const Slot *ports, const Value *arguments, core_modes *tile, uint64_t *cycles);
  uint64_t (*call)(void *instance, const Slot *ports, core_modes *tile);
};

} // namespace border
} // namespace espalier
