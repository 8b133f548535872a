// What a compiled PL kernel and the simulator know of each other. src/kernel.rs mirrors it.
#pragma once

#include <cstdint>

namespace espalier::pl {

struct Beat {
  uint8_t data[64];
  uint8_t bytes;
  bool last;
};

// `interval` is the least number of cycles until the same stream's next transfer.
struct Runtime {
  void* process;
  void (*read)(void* process, uint32_t argument, Beat* into, uint32_t interval);
  void (*write)(void* process, uint32_t argument, const Beat* beat, uint32_t interval);
  bool (*peek)(void* process, uint32_t argument, Beat* into);
  bool (*has_room)(void* process, uint32_t argument);
  void (*tick)(void* process);
  void (*fail)(void* process, const char* message);
};

// An HLS stream has no direction until it is connected.
enum class Role : uint32_t { scalar, memory, stream, stream_in, stream_out };

struct Argument {
  const char* name;
  Role role;
  uint32_t bytes;
};

struct Kernel {
  const Argument* arguments;
  uint32_t argument_count;
  // Each value points at a scalar's bytes, or at an address.
  void (*run)(const Runtime* runtime, const void* const* values);
};

}  // namespace espalier::pl

extern "C" __attribute__((visibility("default"))) const espalier::pl::Kernel* espalier_pl_kernel();
