// The cycles that the kernels of this shared library have spent, from the compiler's edge counters
// and the weights that the timing analysis gives them.
#pragma once

#include <stdint.h>

#include "unit.h"

#if ESPALIER_COUNTED

namespace espalier::cost {

// crates/timing/src/analysis.rs writes these, into one section for time and one for calls.
struct Counter {
  const int64_t* count;
  int64_t weight;        // may be negative
  const char* function;  // mangled
};

inline constexpr int64_t ticks_per_cycle = 4096;

#ifdef __APPLE__
#define ESPALIER_SECTION_BOUND(name, elf, mach) extern const Counter name[] __asm("section$" mach)
#else
#define ESPALIER_SECTION_BOUND(name, elf, mach) \
  [[gnu::weak, gnu::visibility("hidden")]] extern const Counter name[] __asm(elf)
#endif
ESPALIER_SECTION_BOUND(ticks_begin, "__start_espalier_ticks", "start$__DATA$espalier_ticks");
ESPALIER_SECTION_BOUND(ticks_end, "__stop_espalier_ticks", "end$__DATA$espalier_ticks");
ESPALIER_SECTION_BOUND(calls_begin, "__start_espalier_calls", "start$__DATA$espalier_calls");
ESPALIER_SECTION_BOUND(calls_end, "__stop_espalier_calls", "end$__DATA$espalier_calls");
#undef ESPALIER_SECTION_BOUND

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
// For the profile. Reports each function in several parts, whose sums are its calls and its cycles without callees.
[[gnu::weak, gnu::visibility("default")]] void espalier_function_cycles(void (*add)(void* context, const char* function,
                                                                                    int64_t calls, double cycles),
                                                                        void* context) {
  using namespace espalier::cost;
  for (const Counter* counter = calls_begin; counter != calls_end; ++counter) {
    add(context, counter->function, *counter->count * counter->weight, 0);
  }
  for (const Counter* counter = ticks_begin; counter != ticks_end; ++counter) {
    add(context, counter->function, 0, double(*counter->count * counter->weight) / ticks_per_cycle);
  }
}

// In place of libgcov, which would write the counters to a file.
[[gnu::weak, gnu::visibility("hidden")]] void __gcov_init(void*) {}
[[gnu::weak, gnu::visibility("hidden")]] void __gcov_exit() {}
[[gnu::weak, gnu::visibility("hidden")]] void __gcov_merge_add(void*, unsigned) {}
}

#else

namespace espalier::cost {
inline int64_t elapsed() { return 0; }
}  // namespace espalier::cost

#endif
