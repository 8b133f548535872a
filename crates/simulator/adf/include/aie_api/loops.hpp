// Loops that are unrolled or peeled when the kernel is compiled.
#pragma once

#include "detail/registers.hpp"

namespace espalier::api {

template <class T, T Start, T End, T Step>
inline constexpr unsigned trip_count = Step > 0 ? (End > Start ? (End - Start + Step - 1) / Step : 0)
                                                : (Start > End ? (Start - End - Step - 1) / -Step : 0);

/// The index that an unrolled body gets. It converts to T in constant expressions too.
template <class T, T Start, T End, T Current>
struct unroll_index : std::integral_constant<T, Current> {
  static constexpr T min() { return Start; }
  static constexpr T max() { return End; }
  static constexpr T current() { return Current; }
};

template <class Body, class... Indices>
ESPALIER_INLINE void call_with_indices(Body& body, Indices... indices) {
  if constexpr (std::is_invocable_v<Body&, Indices...>) body(indices...);
  else body();
}

}  // namespace espalier::api

namespace aie {

template <class T, T Start, T End, T Step = 1, class Body>
ESPALIER_INLINE void unroll_for(Body&& body) {
  detail::for_each_constant<detail::trip_count<T, Start, End, Step>>([&](auto trip) __aie_inline {
    detail::call_with_indices(body, detail::unroll_index<T, Start, End, T(Start + T(trip) * Step)>{});
  });
}

template <class T, T StartY, T EndY, T StepY, T StartX, T EndX, T StepX, class Body>
ESPALIER_INLINE void unroll_for_2d(Body&& body) {
  unroll_for<T, StartY, EndY, StepY>([&](auto y) __aie_inline {
    unroll_for<T, StartX, EndX, StepX>([&](auto x) __aie_inline { detail::call_with_indices(body, y, x); });
  });
}

template <unsigned Times, class Body>
ESPALIER_INLINE void unroll_times(Body&& body) {
  unroll_for<unsigned, 0, Times>(body);
}

template <unsigned TimesY, unsigned TimesX, class Body>
ESPALIER_INLINE void unroll_times_2d(Body&& body) {
  unroll_for_2d<unsigned, 0, TimesY, 1, 0, TimesX, 1>(body);
}

struct LoopOptions {
  unsigned peel_front = 0;
  unsigned peel_back = 0;
  int preamble_offset = 0;
};

/// Peeling changes only the device's schedule.
template <unsigned MinIterations, LoopOptions = LoopOptions{}, class Body>
ESPALIER_INLINE void pipelined_loop(unsigned count, Body&& body, int line = __builtin_LINE()) {
  using espalier::cost::Note, espalier::cost::note;
  note<Note::LoopAhead>();
  for (unsigned i = 0; i < count; ++i) {
    note<Note::Site>(line);
    note<Note::Pipeline>();
    note<Note::LeastTrips>(MinIterations);
    body(i);
  }
}

/// The body that is peeled more at the front runs that many iterations ahead of the other.
template <unsigned MinIterations, LoopOptions First = LoopOptions{}, LoopOptions Second = LoopOptions{}, class Body1,
          class Body2>
ESPALIER_INLINE void pipelined_loops(unsigned count, Body1&& first, Body2&& second) {
  constexpr unsigned most = std::max(First.peel_front, Second.peel_front);
  constexpr unsigned first_delay = most - First.peel_front, second_delay = most - Second.peel_front;
  for (unsigned i = 0; i < count + first_delay + second_delay; ++i) {
    if (i - first_delay < count) first(i - first_delay);
    if (i - second_delay < count) second(i - second_delay);
  }
}

/// Counts from 0 to `Max - 1` and round again.
template <unsigned Max>
class circular_index {
  unsigned index_ = 0;

 public:
  constexpr operator unsigned() const { return index_; }
  constexpr circular_index& operator++() {
    index_ = index_ + 1 == Max ? 0 : index_ + 1;
    return *this;
  }
  constexpr circular_index operator++(int) {
    const circular_index before = *this;
    ++*this;
    return before;
  }
};

namespace utils {

enum class AIE_RegFile { Default, Vector, Accum, P, M, DC, DJ, DN, R };

/// The choice of registers changes no value.
template <unsigned Register = ~0u, AIE_RegFile = AIE_RegFile::Default, class T>
ESPALIER_INLINE T locate_in_register(T&& value) {
  return static_cast<T&&>(value);
}

}  // namespace utils

// Libraries reach for these under their inner names.
namespace detail::utils {
using aie::circular_index, aie::unroll_for, aie::unroll_for_2d, aie::unroll_times, aie::unroll_times_2d;
}

}  // namespace aie
