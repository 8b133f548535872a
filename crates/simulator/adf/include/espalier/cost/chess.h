// The annotations of AMD's Chess compiler. None changes a result. Those of loops become the attributes that the same
// compiler takes, which ts/simulator/toolchain/loop-hints.ts turns into notes for the timing analysis.
#pragma once

#include "notes.h"
#include "op.h"

#if ESPALIER_COUNTED
#define ESPALIER_LOOP_HINT(...) [[chess::__VA_ARGS__]]
#else
#define ESPALIER_LOOP_HINT(...)
#endif

#define chess_prepare_for_pipelining ESPALIER_LOOP_HINT(prepare_for_pipelining)
#define chess_flatten_loop ESPALIER_LOOP_HINT(flatten_loop)
#define chess_unroll_loop(...) ESPALIER_LOOP_HINT(unroll_loop(__VA_ARGS__))
#define chess_unroll_loop_assuming_multiple(...) ESPALIER_LOOP_HINT(unroll_loop_assuming_multiple(__VA_ARGS__))
#define chess_unroll_loop_preamble
#define chess_loop_range(least, ...) ESPALIER_LOOP_HINT(min_loop_count(least), max_loop_count(__VA_ARGS__))
#define chess_loop_count(...) chess_loop_range((__VA_ARGS__), (__VA_ARGS__))
#define chess_no_hw_loop
#define chess_no_unroll ESPALIER_LOOP_HINT(no_unroll)
#define chess_dont_unroll chess_no_unroll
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

#define chess_separator(...) static_cast<void>(::espalier::cost::note<::espalier::cost::Note::Fence>())
#define chess_separator_scheduler(...) static_cast<void>(::espalier::cost::note<::espalier::cost::Note::Separator>())
#define chess_separator_scheduler_local(...) chess_separator_scheduler()
#define chess_memory_fence(...) chess_separator()

// The argument is a register, a bank or `% alignment`, which a macro cannot tell apart, so all get
// the largest alignment that a vector access needs.
#define chess_storage(...) __attribute__((aligned(32)))
#define chess_alignof(...) alignof(__VA_ARGS__)
#define chess_copy(...) (::espalier::cost::copied(__VA_ARGS__))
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

template <class T>
ESPALIER_INLINE constexpr T copied(T value) {
  if constexpr (std::is_pointer_v<T>) return op<Unit::Opaque>([](T pointer) { return pointer; }, value);
  else return value;
}

[[noreturn]] inline void assertion_failed(const char* condition) {
  __builtin_printf("chess_assert(%s) failed\n", condition);
  __builtin_abort();
}

}  // namespace espalier::cost
