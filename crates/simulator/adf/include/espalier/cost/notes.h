// Notes for the timing analysis. Each is a comment in the compiler's output, and makes no instruction.
#pragma once

#include <type_traits>

#include "unit.h"

namespace espalier::cost {

/// `Note` in crates/simulator/timing/src/form/mod.rs explains each.
enum class Note { LoopAhead, Pipeline, Unroll, NoUnroll, LeastTrips, Separator, Fence, Restrict, Site };

template <Note Kind, class Operand>
ESPALIER_INLINE void leave_note([[maybe_unused]] Operand operand) {
#if ESPALIER_COUNTED
#define ESPALIER_NOTE(kind) \
  if constexpr (Kind == Note::kind) __asm__ __volatile__("/* espalier " #kind " */" ::"X"(operand))
  ESPALIER_NOTE(LoopAhead);
  ESPALIER_NOTE(Pipeline);
  ESPALIER_NOTE(Unroll);
  ESPALIER_NOTE(NoUnroll);
  ESPALIER_NOTE(LeastTrips);
  ESPALIER_NOTE(Separator);
  ESPALIER_NOTE(Fence);
  ESPALIER_NOTE(Restrict);
  ESPALIER_NOTE(Site);
#undef ESPALIER_NOTE
#endif
}

/// Gives false, so that it can stand in an `if` between a loop's header and its body.
template <Note Kind>
ESPALIER_INLINE constexpr bool note(int number = 0) {
  if (!__builtin_is_constant_evaluated()) leave_note<Kind>(number);
  return false;
}

/// For a variable that is declared `restrict`: a pointer, or a reference to a port or an array.
template <class T>
ESPALIER_INLINE constexpr void note_restrict(T& variable) {
  if (__builtin_is_constant_evaluated()) return;
  // To `std::is_pointer`, a restricted pointer is none.
  if constexpr (!std::is_class_v<T> && std::is_convertible_v<T&, const volatile void*>) {
    leave_note<Note::Restrict>(static_cast<const volatile void*>(variable));
  } else if constexpr (requires { variable.size_incl_margin(); }) {
    leave_note<Note::Restrict>(&variable);
  }
}

}  // namespace espalier::cost
