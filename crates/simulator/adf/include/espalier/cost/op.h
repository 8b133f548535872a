// The hooks through which every emulated operation runs.
//
// A timed build keeps each hook a call until the compiler has written its dump of the kernel. The
// timing analysis reads the operation from the call's symbol and the dataflow from its arguments;
// the compiler then inlines it. In other builds a hook is a plain call of its body.
#pragma once

#include <type_traits>

#include "../core/accum_tags.hpp"
#include "unit.h"

#if defined(__clang__) || __GNUC__ < 12
#define ESPALIER_OPAQUE gnu::noinline, gnu::no_profile_instrument_function
#else
// g++ 12 and later put off inlining such a function until the block counters are in place.
#define ESPALIER_OPAQUE gnu::no_profile_instrument_function, gnu::flatten
#endif

namespace espalier::types {
template <class Tag, unsigned N>
struct native_accum;
}

namespace espalier::cost {
namespace detail {

template <class T>
using Passed = std::conditional_t<std::is_scalar_v<T>, T, const T&>;

template <class Tag, unsigned N>
constexpr unsigned accumulator_words(const types::native_accum<Tag, N>*) {
  return (accum_bits<Tag> * N * (Tag::is_complex ? 2 : 1) + 63) / 64;
}
constexpr unsigned accumulator_words(const void*) { return 0; }

// Ten bits for one operand or result: its size in 64-bit words, and whether it is an accumulator.
// Whatever fits a scalar register is 0.
template <class T>
constexpr unsigned long long shape() {
  if constexpr (!std::is_class_v<T>) return 0;
  else if constexpr (constexpr unsigned words = accumulator_words(static_cast<T*>(nullptr)))
    return 0x200 | (words & 0x1ff);
  else return sizeof(T) < 16 ? 0 : sizeof(T) / 8 & 0x1ff;
}

// The shapes of the first six operands that are passed by reference, the first in the lowest bits.
template <class... Args>
constexpr unsigned long long shapes() {
  unsigned long long packed = 0;
  [[maybe_unused]] unsigned count = 0;
  ((packed |= !std::is_scalar_v<Args> && count < 6 ? shape<Args>() << 10 * count++ : 0), ...);
  return packed;
}

// From the lowest bit: the unit (8), the result's shape (10), the issues (14), and which arguments are references.
template <Unit U, unsigned Issues, class Result, class... Args>
constexpr unsigned long long operation() {
  unsigned long long packed = static_cast<unsigned>(U) | shape<Result>() << 8 | (Issues & 0x3fffull) << 18;
  [[maybe_unused]] unsigned position = 32;
  ((packed |= (std::is_scalar_v<Args> ? 0ull : 1ull) << position++), ...);
  return packed;
}

template <class Body, class... Args>
[[gnu::flatten]] inline auto run(Passed<Args>... args) {
  return Body{}(args...);
}

template <unsigned long long Operation, unsigned long long Shapes, class Body, class... Args>
[[ESPALIER_OPAQUE, gnu::pure]] inline auto pure_hook(Passed<Args>... args) noexcept {
  return run<Body, Args...>(args...);
}

template <unsigned long long Operation, unsigned long long Shapes, class Body, class... Args>
[[ESPALIER_OPAQUE]] inline auto effect_hook(Passed<Args>... args) {
  return run<Body, Args...>(args...);
}

}  // namespace detail

// Returns `body(args...)`, timed as `Issues` instructions of `U`; 0 derives them from the widths.
// The body captures nothing and changes nothing, though it may read memory and the tile's modes.
// Whatever it calls is free, other hooks included.
template <Unit U, unsigned Issues = 0, class Body, class... Args>
ESPALIER_INLINE constexpr auto op(Body body, const Args&... args) {
  static_assert(std::is_empty_v<Body>, "an operation's inputs are its arguments: capture nothing");
#if ESPALIER_COUNTED
  if (!__builtin_is_constant_evaluated()) {
    constexpr auto operation = detail::operation<U, Issues, decltype(body(args...)), Args...>();
    return detail::pure_hook<operation, detail::shapes<Args...>(), Body, Args...>(args...);
  }
#endif
  return body(args...);
}

// The same for a body with side effects: a store, a port operation, a change of mode.
// What it changes is passed by pointer.
template <Unit U, unsigned Issues = 0, class Body, class... Args>
ESPALIER_INLINE auto effect([[maybe_unused]] Body body, const Args&... args) {
  static_assert(std::is_empty_v<Body>, "an operation's inputs are its arguments: capture nothing");
#if ESPALIER_COUNTED
  constexpr auto operation = detail::operation<U, Issues, decltype(body(args...)), Args...>();
  return detail::effect_hook<operation, detail::shapes<Args...>(), Body, Args...>(args...);
#else
  return body(args...);
#endif
}

}  // namespace espalier::cost
