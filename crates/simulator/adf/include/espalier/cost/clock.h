// The cycles that the kernels of this shared library have spent, from the compiler's edge counters
// and the weights that the timing analysis gives them.
#pragma once

#include <stdint.h>

#include "unit.h"

#if ESPALIER_COUNTED

namespace espalier::cost {

// crates/simulator/timing/src/table.rs writes these.
struct Counter {
  const int64_t* count;
  int64_t weight;  // may be negative
};

inline constexpr int64_t ticks_per_cycle = 4096;

#ifdef __APPLE__
#define ESPALIER_SECTION_BOUND(type, name, elf, mach) extern type name[] __asm("section$" mach)
#else
#define ESPALIER_SECTION_BOUND(type, name, elf, mach) \
  [[gnu::weak, gnu::visibility("hidden")]] extern type name[] __asm(elf)
#endif
ESPALIER_SECTION_BOUND(const Counter, ticks_begin, "__start_espalier_ticks", "start$__DATA$espalier_ticks");
ESPALIER_SECTION_BOUND(const Counter, ticks_end, "__stop_espalier_ticks", "end$__DATA$espalier_ticks");

// The cycles spent so far. Exact inside an `effect` at a port, and between calls of a kernel.
[[gnu::noinline, gnu::visibility("hidden")]] inline int64_t elapsed() {
  // The compiler does not know that the section points at its counters.
  asm volatile("" ::: "memory");
  int64_t ticks = 0;
  for (const Counter* counter = ticks_begin; counter != ticks_end; ++counter)
    ticks += *counter->count * counter->weight;
  return ticks / ticks_per_cycle;
}

}  // namespace espalier::cost

extern "C" {
// In place of libgcov, which would write the counters to a file.
[[gnu::weak, gnu::visibility("hidden")]] void __gcov_init(void*) {}
[[gnu::weak, gnu::visibility("hidden")]] void __gcov_exit() {}
[[gnu::weak, gnu::visibility("hidden")]] void __gcov_merge_add(void*, unsigned) {}
}

#include "profile.h"
#undef ESPALIER_SECTION_BOUND

#else

namespace espalier::cost {
inline int64_t elapsed() { return 0; }
}  // namespace espalier::cost

#endif
