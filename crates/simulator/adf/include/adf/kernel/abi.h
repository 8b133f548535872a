// What a running kernel calls in the runner. crates/simulator/adf/src/abi/kernel.rs is the other side.
//
// `port` is the position of an argument of the running kernel. `busy` is the number of cycles that the core has
// spent computing since the previous call; the engine adds the time of the transfer and of any stall.
#pragma once

#include <stdint.h>

#pragma GCC visibility push(default)
extern "C" {
/// Returns the TLAST of the last word.
bool espalier_stream_read(uint32_t port, uint64_t busy, void *words, uint32_t count) noexcept;
void espalier_stream_write(uint32_t port, uint64_t busy, const void *words, uint32_t count, bool last) noexcept;
void espalier_cascade_read(uint32_t port, uint64_t busy, void *data, uint32_t bytes, uint32_t beats) noexcept;
void espalier_cascade_write(uint32_t port, uint64_t busy, const void *data, uint32_t bytes, uint32_t beats) noexcept;
/// Returns the start of the buffer, which is the start of the margin where there is one.
void *espalier_buffer_acquire(uint32_t port, uint64_t busy) noexcept;
void espalier_buffer_release(uint32_t port, uint64_t busy) noexcept;
uint64_t espalier_core_cycles(uint64_t busy) noexcept;
/// Column in the high half, row in the low half. Rows count from the first compute row.
uint32_t espalier_core_tile() noexcept;
/// The port behind a core's numbered stream or its cascade. Ends the run where the kernel has no such port.
uint32_t espalier_numbered_port(bool cascade, bool output, uint32_t number) noexcept;
uint32_t espalier_packet_id(uint32_t port, uint32_t branch) noexcept;
/// A header that names the running tile as its source.
uint32_t espalier_packet_header(uint32_t type, uint32_t id) noexcept;
const char *espalier_kernel_name() noexcept;
/// Ends the run as `crashed`, with the name of the running kernel in front of `message`.
[[noreturn]] void espalier_fail(const char *message) noexcept;
}
#pragma GCC visibility pop
