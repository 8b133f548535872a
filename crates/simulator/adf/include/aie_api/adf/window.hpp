// Reading aie::vector from windows. The calls that write one are those of its native type.
#pragma once

#include <adf/kernel/windows.h>

#include "../vector.hpp"

#define ESPALIER_WINDOW_READ(name, step)                                                \
  template <unsigned N, aie_dm_resource = aie_dm_resource::none, class Window,          \
            class T = espalier::window_element_t<Window>>                               \
  ESPALIER_INLINE aie::vector<T, N> name(Window* window) {                              \
    return espalier::window_take<espalier::native_vector<T, N>, step>(                  \
        const_cast<std::remove_const_t<Window>*>(window));                              \
  }                                                                                     \
  template <unsigned N, aie_dm_resource = aie_dm_resource::none, class Window, class T> \
  ESPALIER_INLINE void name(Window* window, aie::vector<T, N>& value) {                 \
    value = name<N>(window);                                                            \
  }
ESPALIER_WINDOW_READ(window_read_v, 0)
ESPALIER_WINDOW_READ(window_readincr_v, 1)
ESPALIER_WINDOW_READ(window_readdecr_v, -1)
#undef ESPALIER_WINDOW_READ

template <unsigned N, class Window, class T = espalier::window_element_t<Window>>
ESPALIER_INLINE void window_incr_v(Window* window, int vectors) {
  espalier::window_step(window, vectors * int64_t(sizeof(aie::vector<T, N>)));
}

template <unsigned N, class Window>
ESPALIER_INLINE void window_decr_v(Window* window, int vectors) {
  window_incr_v<N>(window, -vectors);
}

// The same writes with a memory resource named.
template <aie_dm_resource, class T, unsigned N>
ESPALIER_INLINE void window_write(output_window<T>* window, const aie::vector<T, N>& value) {
  window_write(window, value);
}

template <aie_dm_resource, class T, unsigned N>
ESPALIER_INLINE void window_writeincr(output_window<T>* window, const aie::vector<T, N>& value) {
  window_writeincr(window, value);
}
