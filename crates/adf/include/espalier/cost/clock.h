// The cycles that the kernels of this shared library have spent, from the counters that the timing
// analysis attaches to their basic blocks.
#pragma once

#include <stdint.h>

#include "unit.h"

namespace espalier::cost {

// One function's counters. The analysis puts one of these per function into a section of its own.
struct CountedFunction {
  const char* symbol;     // mangled
  const int64_t* counts;  // how often each counted edge was taken
  const int64_t* cycles;  // what each adds to the time, in 1/ticks_per_cycle; some are negative
  const int64_t* calls;   // what each adds to the number of calls
  int64_t length;
};

inline constexpr int64_t ticks_per_cycle = 16;

}  // namespace espalier::cost

#if ESPALIER_COUNTED
#ifdef __APPLE__
extern const espalier::cost::CountedFunction espalier_counted_begin[] __asm("section$start$__DATA$espalier_cost");
extern const espalier::cost::CountedFunction espalier_counted_end[] __asm("section$end$__DATA$espalier_cost");
#else
[[gnu::weak, gnu::visibility("hidden")]] extern const espalier::cost::CountedFunction espalier_counted_begin[] __asm(
    "__start_espalier_cost");
[[gnu::weak, gnu::visibility("hidden")]] extern const espalier::cost::CountedFunction espalier_counted_end[] __asm(
    "__stop_espalier_cost");
#endif

namespace espalier::cost {

// The ticks spent so far in one function, without its callees.
[[gnu::no_profile_instrument_function]] inline int64_t ticks(const CountedFunction& function) {
  int64_t sum = 0;
  for (int64_t i = 0; i < function.length; ++i) sum += function.counts[i] * function.cycles[i];
  return sum;
}

// The cycles spent so far. Exact inside an `effect` hook and between calls of a kernel. Kernels
// that share the library share the total, so take differences between their switches.
[[gnu::noinline, gnu::no_profile_instrument_function, gnu::visibility("hidden")]] inline int64_t elapsed() {
  // The compiler does not know that the section points at its counters.
  asm volatile("" ::: "memory");
  int64_t sum = 0;
  for (auto* function = espalier_counted_begin; function != espalier_counted_end; ++function) sum += ticks(*function);
  return sum / ticks_per_cycle;
}

}  // namespace espalier::cost
#else
namespace espalier::cost {
inline int64_t elapsed() { return 0; }
}  // namespace espalier::cost
#endif
