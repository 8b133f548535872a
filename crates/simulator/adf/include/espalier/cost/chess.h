// The annotations of AMD's Chess compiler. Those that shape a schedule leave a comment in the
// compiler's dump for the timing analysis; none changes a result.
#pragma once

#include "unit.h"

#if ESPALIER_COUNTED
#define ESPALIER_NOTE(name, value) \
  __extension__({ __asm__ __volatile__("/* espalier " name " */" ::"X"(static_cast<int>(value))); })
// A loop's annotations stand between its header and its body.
#define ESPALIER_LOOP_NOTE(name, value)    \
  if (ESPALIER_NOTE(name, value), false) { \
  } else
#else
#define ESPALIER_NOTE(name, value) static_cast<void>(0)
#define ESPALIER_LOOP_NOTE(name, value)
#endif

#define chess_prepare_for_pipelining ESPALIER_LOOP_NOTE("pipeline", 0)
#define chess_flatten_loop ESPALIER_LOOP_NOTE("unroll", 0)
// In two steps, so that a factor that is a macro is expanded first.
#define chess_unroll_loop(...) ESPALIER_UNROLL_NOTE(__VA_ARGS__)
#define ESPALIER_UNROLL_NOTE(...) ESPALIER_LOOP_NOTE("unroll", ::espalier::cost::unroll_factor(#__VA_ARGS__))
#define chess_unroll_loop_assuming_multiple(...) chess_unroll_loop(__VA_ARGS__)
#define chess_unroll_loop_preamble
#define chess_loop_range(...)
#define chess_loop_count(...)
#define chess_no_hw_loop
#define chess_no_unroll
#define chess_dont_unroll
#define chess_require_pipelining(...) chess_prepare_for_pipelining
#define chess_pipeline_adjust_preamble(...)
#define chess_pipeline_initiation_interval(...)
#define chess_pipeline_non_leaf_loop_solution(...)
#define chess_peel_pipelined_loop(...)
#define chess_modulo_scheduling_budget_ratio(...)
#define chess_no_warn_pipelining
#define chess_keep_sw_loop
#define chess_frequent_then
#define chess_frequent_else

#define chess_separator(...) ESPALIER_NOTE("separator", 0)
#define chess_separator_scheduler(...) ESPALIER_NOTE("separator", 0)
#define chess_separator_scheduler_local(...) ESPALIER_NOTE("separator", 0)
#define chess_memory_fence(...) ESPALIER_NOTE("separator", 0)

// The argument is a register, a bank or `% alignment`, which a macro cannot tell apart, so all get
// the largest alignment that a vector access needs.
#define chess_storage(...) __attribute__((aligned(32)))
#define chess_alignof(...) alignof(__VA_ARGS__)
#define chess_copy(...) (__VA_ARGS__)
#define chess_dont_care(...) (::espalier::cost::Type<__VA_ARGS__>{})
#define chess_dont_warn_dead(...) static_cast<void>(__VA_ARGS__)
#define chess_keep_dead(...) static_cast<void>(__VA_ARGS__)
#define chess_const(...) __builtin_constant_p(__VA_ARGS__)
#define chess_manifest(...) (__builtin_constant_p(__VA_ARGS__) && (__VA_ARGS__))
#define chess_assert(...) ((__VA_ARGS__) ? static_cast<void>(0) : ::espalier::cost::assertion_failed(#__VA_ARGS__))
#define chess_report(...) static_cast<void>(__VA_ARGS__)
#define chess_protect_access
#define chess_behave_as_fundamental_type
#define chess_property(...)

namespace espalier::cost {

template <class T>
using Type = T;

// A literal factor, or 0 (unroll completely) for `*` and for expressions.
consteval int unroll_factor(const char* text) {
  int factor = 0;
  for (; *text >= '0' && *text <= '9'; ++text) factor = factor * 10 + (*text - '0');
  return *text == 0 ? factor : 0;
}

// What ts/simulator/toolchain/loop-hints.ts writes for the hints that are pragmas or attributes.
template <int Factor>
ESPALIER_INLINE constexpr bool note_unrolling() {
  if (!__builtin_is_constant_evaluated()) ESPALIER_NOTE("unroll", Factor);
  return false;
}

ESPALIER_INLINE constexpr bool note_pipelining() {
  if (!__builtin_is_constant_evaluated()) ESPALIER_NOTE("pipeline", 0);
  return false;
}

[[noreturn]] inline void assertion_failed(const char* condition) {
  __builtin_printf("chess_assert(%s) failed\n", condition);
  __builtin_abort();
}

}  // namespace espalier::cost
