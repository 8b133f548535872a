// The window API, for scalars and native vectors. aie_api/aie_adf.hpp adds the aie:: types.
#pragma once

#include <adf/kernel/ports.h>
#include <espalier/core.hpp>

namespace espalier {

template <typename T> T window_element(const input_window<T> *);
template <typename T> T window_element(const output_window<T> *);
template <typename Window> using window_element_t = decltype(window_element(static_cast<Window *>(nullptr)));

ESPALIER_PORT_INLINE void window_step(window_cursor *window, int64_t bytes) {
  cost::effect<cost::Unit::Address>([](window_cursor *window, int64_t bytes) { window_move(window, bytes); }, window,
                                    bytes);
}

/// The device rounds a vector's address down, and leaves the cursor where it is.
template <typename Value> ESPALIER_PORT_INLINE window_cursor window_for(const window_cursor *window) {
  window_cursor at = *window;
  if constexpr (sizeof(Value) >= 16) at.ptr = aligned_address<sizeof(Value)>(at.ptr);
  return at;
}

/// Reads at the cursor, then moves it `Step` values of that size.
template <typename Value, int Step> ESPALIER_PORT_INLINE Value window_take(window_cursor *window) {
  const auto load = [](const window_cursor *window) {
    Value value;
    const window_cursor at = window_for<Value>(window);
    window_load(&at, &value, sizeof value);
    return value;
  };
  const Value value = cost::op<cost::Unit::CursorLoad>(load, window);
  if constexpr (Step != 0) window_step(window, Step * int64_t(sizeof value));
  return value;
}

template <int Step, typename Value> ESPALIER_PORT_INLINE void window_put(window_cursor *window, const Value &value) {
  const auto store = [](window_cursor *window, const Value &value) {
    window_cursor at = window_for<Value>(window);
    window_store(&at, &value, sizeof value);
  };
  cost::effect<cost::Unit::CursorStore>(store, window, value);
  if constexpr (Step != 0) window_step(window, Step * int64_t(sizeof value));
}

inline void window_start(window_cursor *window, void *start) {
  window->ptr = window->head = window->buffer = static_cast<int8_t *>(start);
}

} // namespace espalier

ESPALIER_PORT_INLINE void window_acquire(espalier::window_cursor *window) {
  espalier::window_start(window, espalier::buffer_acquire(window->port));
}

ESPALIER_PORT_INLINE void window_release(espalier::window_cursor *window) { espalier::buffer_release(window->port); }

/// In samples, without the margin.
template <typename Window, typename T = espalier::window_element_t<Window>> unsigned window_size(Window *window) {
  return window->winsize / sizeof(T);
}

// `Value` is what one step covers, written in terms of the window's element `T`.
#define ESPALIER_WINDOW_CALL(result, name, ...) \
  template <typename Window, typename T = espalier::window_element_t<Window>> \
  ESPALIER_PORT_INLINE result name(Window *window __VA_OPT__(, ) __VA_ARGS__)

#define ESPALIER_WINDOW_CALLS(suffix, ...)                                                                     \
  ESPALIER_WINDOW_CALL(void, window_incr##suffix, int count) {                                                 \
    espalier::window_step(window, count * int64_t(sizeof(__VA_ARGS__)));                                       \
  }                                                                                                            \
  ESPALIER_WINDOW_CALL(void, window_decr##suffix, int count) {                                                 \
    espalier::window_step(window, -count * int64_t(sizeof(__VA_ARGS__)));                                      \
  }                                                                                                            \
  ESPALIER_WINDOW_CALL(auto, window_read##suffix) { return espalier::window_take<__VA_ARGS__, 0>(window); }     \
  ESPALIER_WINDOW_CALL(auto, window_readincr##suffix) { return espalier::window_take<__VA_ARGS__, 1>(window); } \
  ESPALIER_WINDOW_CALL(auto, window_readdecr##suffix) { return espalier::window_take<__VA_ARGS__, -1>(window); } \
  ESPALIER_WINDOW_CALL(void, window_write##suffix, const std::type_identity_t<__VA_ARGS__> &value) {           \
    espalier::window_put<0>(window, value);                                                                    \
  }                                                                                                            \
  ESPALIER_WINDOW_CALL(void, window_writeincr##suffix, const std::type_identity_t<__VA_ARGS__> &value) {       \
    espalier::window_put<1>(window, value);                                                                    \
  }

ESPALIER_WINDOW_CALLS(, T)
ESPALIER_WINDOW_CALLS(_v2, espalier::native_vector<T, 2>)
ESPALIER_WINDOW_CALLS(_v4, espalier::native_vector<T, 4>)
ESPALIER_WINDOW_CALLS(_v8, espalier::native_vector<T, 8>)
ESPALIER_WINDOW_CALLS(_v16, espalier::native_vector<T, 16>)
ESPALIER_WINDOW_CALLS(_v32, espalier::native_vector<T, 32>)
ESPALIER_WINDOW_CALLS(_v64, espalier::native_vector<T, 64>)
ESPALIER_WINDOW_CALLS(_128b, espalier::native_vector<T, 16 / sizeof(T)>)
ESPALIER_WINDOW_CALLS(_256b, espalier::native_vector<T, 32 / sizeof(T)>)

// The forms whose width is that of their second argument.
#define ESPALIER_WINDOW_READ_INTO(name, step)                                                         \
  ESPALIER_WINDOW_CALL(void, name, std::type_identity_t<T> &value) {                                  \
    value = espalier::window_take<T, step>(window);                                                   \
  }                                                                                                   \
  template <typename T, unsigned N>                                                                   \
  ESPALIER_PORT_INLINE void name(espalier::window_cursor *window, espalier::native_vector<T, N> &value) { \
    value = espalier::window_take<espalier::native_vector<T, N>, step>(window);                       \
  }

ESPALIER_WINDOW_READ_INTO(window_read, 0)
ESPALIER_WINDOW_READ_INTO(window_readincr, 1)
ESPALIER_WINDOW_READ_INTO(window_readdecr, -1)

template <typename T, unsigned N>
ESPALIER_PORT_INLINE void window_write(espalier::window_cursor *window, const espalier::native_vector<T, N> &value) {
  espalier::window_put<0>(window, value);
}

template <typename T, unsigned N>
ESPALIER_PORT_INLINE void window_writeincr(espalier::window_cursor *window,
                                           const espalier::native_vector<T, N> &value) {
  espalier::window_put<1>(window, value);
}

/// A second cursor into the same window.
ESPALIER_PORT_INLINE void window_copy(espalier::window_cursor *copy, const espalier::window_cursor *original) {
  *copy = *original;
}

#undef ESPALIER_WINDOW_READ_INTO
#undef ESPALIER_WINDOW_CALLS
#undef ESPALIER_WINDOW_CALL
