// The hooks through which every emulated operation runs.
//
// A timed build keeps each hook a call until the compiler has written its dump of the kernel. The
// timing analysis reads the operation from the call's symbol and the dataflow from its arguments;
// the compiler then inlines it. In other builds a hook is a plain call of its body.
#pragma once

#include <type_traits>

#include "../core/native.hpp"
#include "unit.h"

#if defined(__clang__) || __GNUC__ < 12
#define ESPALIER_OPAQUE gnu::noinline, gnu::no_profile_instrument_function
#else
// g++ 12 and later put off inlining such a function until the block counters are in place.
#define ESPALIER_OPAQUE gnu::no_profile_instrument_function, gnu::flatten
#endif

namespace espalier::cost {
namespace detail {

template <class T>
using Passed = std::conditional_t<std::is_scalar_v<T>, T, const T&>;

template <class T>
constexpr unsigned shape() {
  if constexpr (std::is_void_v<T>) return 0;
  else if constexpr (requires { T::espalier_register; }) return T::espalier_register;
  else if constexpr (std::is_scalar_v<T>)
    return shape_word(sizeof(T), Class::Scalar, element_word(0, false, std::is_floating_point_v<T>));
  else return shape_word(std::is_empty_v<T> ? 0 : sizeof(T), Class::Structure);
}

template <unsigned...>
struct words;

// The unit, the issues and the details after their number, then the shapes of the result and of each argument.
template <Unit U, unsigned Issues, unsigned... Details>
struct description {
  template <class... Types>
  using of = words<static_cast<unsigned>(U), Issues, sizeof...(Details), Details..., shape<Types>()...>;
};

// clang++ would return a register of 16 bytes as two numbers. This makes it return all of them alike, in memory.
template <class T>
struct in_memory {
  T value;
  ESPALIER_INLINE ~in_memory() {}
};

#ifdef __clang__
template <class T>
inline constexpr bool is_split = shape<T>() >> 12 == 16;
#else
template <class T>
inline constexpr bool is_split = false;
#endif

template <class Body, class... Args>
[[gnu::flatten]] inline auto run(Passed<Args>... args) {
#ifdef __clang__
  using Result = decltype(Body{}(args...));
  if constexpr (is_split<Result>) return in_memory<Result>{Body{}(args...)};
  else
#endif
    return Body{}(args...);
}

template <class Words, class Body, class... Args>
[[ESPALIER_OPAQUE, gnu::pure]] inline auto pure_hook(Passed<Args>... args) noexcept {
  return run<Body, Args...>(args...);
}

template <class Words, class Body, class... Args>
[[ESPALIER_OPAQUE]] inline auto effect_hook(Passed<Args>... args) {
  return run<Body, Args...>(args...);
}

}  // namespace detail

// Returns `body(args...)`, timed as an operation of `U`. With `Issues` at 0, the widths give their number.
// The body captures nothing and changes nothing, though it may read memory and the tile's modes.
// Whatever it calls is free, other hooks included.
template <Unit U, unsigned Issues = 0, unsigned... Details, class Body, class... Args>
ESPALIER_INLINE constexpr auto op(Body body, const Args&... args) {
  static_assert(std::is_empty_v<Body>, "an operation's inputs are its arguments: capture nothing");
#if ESPALIER_COUNTED
  if (!__builtin_is_constant_evaluated()) {
    using Result = decltype(body(args...));
    using Words = typename detail::description<U, Issues, Details...>::template of<Result, Args...>;
    if constexpr (detail::is_split<Result>) return detail::pure_hook<Words, Body, Args...>(args...).value;
    else return detail::pure_hook<Words, Body, Args...>(args...);
  }
#endif
  return body(args...);
}

// The same for a body with side effects: a store, a port operation, a change of mode.
// What it changes is passed by pointer.
template <Unit U, unsigned Issues = 0, unsigned... Details, class Body, class... Args>
ESPALIER_INLINE auto effect([[maybe_unused]] Body body, const Args&... args) {
  static_assert(std::is_empty_v<Body>, "an operation's inputs are its arguments: capture nothing");
#if ESPALIER_COUNTED
  using Result = decltype(body(args...));
  using Words = typename detail::description<U, Issues, Details...>::template of<Result, Args...>;
  if constexpr (detail::is_split<Result>) return detail::effect_hook<Words, Body, Args...>(args...).value;
  else return detail::effect_hook<Words, Body, Args...>(args...);
#else
  return body(args...);
#endif
}

}  // namespace espalier::cost
