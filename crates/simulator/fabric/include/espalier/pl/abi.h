// Generated from src/border.rs by `npm run generate`. Do not edit.
// clang-format off

#pragma once

#include <stddef.h>
#include <stdint.h>
namespace espalier::pl { struct Process; }

namespace espalier {
namespace pl {

/// An HLS stream has no direction until it is connected.
enum class Role : uint32_t {
  scalar,
  memory,
  stream,
  stream_in,
  stream_out,
};

struct Argument {
  const char *name;
  Role role;
  uint32_t bytes;
};

struct Beat {
  uint8_t data[64];
  uint8_t bytes;
  bool last;
};

/// `interval` is the least number of cycles until the same stream's next transfer.
struct Runtime {
  Process *process;
  void (*read)(Process *process, uint32_t argument, Beat *into, uint32_t interval);
  void (*write)(Process *process, uint32_t argument, const Beat *beat, uint32_t interval);
  bool (*peek)(Process *process, uint32_t argument, Beat *into);
  bool (*has_room)(Process *process, uint32_t argument);
  void (*tick)(Process *process);
  void (*fail)(Process *process, const char *message);
};

/// What a library's `espalier_pl_kernel` returns.
struct Kernel {
  const Argument *arguments;
  uint32_t argument_count;
  /// Each value points at a scalar's bytes, or at an address.
  void (*run)(const Runtime *runtime, const void *const *values);
};

} // namespace pl
} // namespace espalier

extern "C" __attribute__((visibility("default"))) const espalier::pl::Kernel* espalier_pl_kernel();
