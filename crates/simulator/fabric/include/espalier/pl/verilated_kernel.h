// Clocks a model made by Verilator. The generated entry file tells which signals are which.
#pragma once

#include <cstring>
#include <vector>

#include "abi.h"

namespace espalier::pl {

// Signals that a port lacks are null.
struct AxiSignals {
  uint32_t argument;
  bool sends;
  uint8_t bytes;
  void* data;
  uint8_t *valid, *ready, *last;
  void *keep, *strobe;
};

inline void drive_mask(void* signal, unsigned kept, unsigned bytes) {
  const uint64_t mask = kept >= 64 ? ~0ull : (1ull << kept) - 1;
  if (signal) std::memcpy(signal, &mask, (bytes + 7) / 8);
}

inline Beat sample(const AxiSignals& port) {
  Beat beat{{}, port.bytes, port.last && *port.last};
  uint64_t mask = 0;
  if (port.keep) std::memcpy(&mask, port.keep, (port.bytes + 7) / 8);
  if (beat.last && mask != 0) beat.bytes = 64 - __builtin_clzll(mask);
  std::memcpy(beat.data, port.data, beat.bytes);
  return beat;
}

// `set_clock` and `set_reset` evaluate the model; `finished` tells whether it has called $finish.
template <typename SetClock, typename SetReset, typename Finished>
void clock_model(const Runtime& host, const std::vector<AxiSignals>& ports, SetClock set_clock, SetReset set_reset,
                 Finished finished) {
  constexpr int kResetCycles = 16;
  set_reset(true);
  for (int edge = 0; edge < 2 * kResetCycles; edge++) set_clock(edge % 2);
  set_reset(false);

  std::vector<char> offered(ports.size());
  while (!finished()) {
    for (size_t index = 0; index < ports.size(); index++) {
      const AxiSignals& port = ports[index];
      Beat beat;
      offered[index] = port.sends ? host.has_room(host.process, port.argument) : host.peek(host.process, port.argument, &beat);
      if (uint8_t* ours = port.sends ? port.ready : port.valid) *ours = offered[index];
      if (port.sends || !offered[index]) continue;
      std::memcpy(port.data, beat.data, port.bytes);
      if (port.last) *port.last = beat.last;
      drive_mask(port.keep, beat.bytes, port.bytes);
      drive_mask(port.strobe, beat.bytes, port.bytes);
    }
    set_clock(false);
    for (size_t index = 0; index < ports.size(); index++) {
      const AxiSignals& port = ports[index];
      Beat beat;
      if (!port.sends) {
        if (offered[index] && (!port.ready || *port.ready)) host.read(host.process, port.argument, &beat, 1);
      } else if (*port.valid && offered[index]) {
        beat = sample(port);
        host.write(host.process, port.argument, &beat, 1);
      } else if (*port.valid && !port.ready) {
        host.fail(host.process, "sent on a full stream that has no TREADY");
      }
    }
    set_clock(true);
    host.tick(host.process);
  }
}

}  // namespace espalier::pl
