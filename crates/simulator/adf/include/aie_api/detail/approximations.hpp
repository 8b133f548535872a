// AIE-ML's inverse and inverse square root on the vector unit: a guess from the bits, then corrections in the manner
// of Newton. The constants are those of Moroz and others (inverse) and of Kadlec (inverse square root).
#pragma once

#include <espalier/core/float_products.hpp>

#include "lanewise.hpp"

namespace espalier::api {

template <class T>
ESPALIER_INLINE float device_product(T a, T b) {
  if constexpr (std::is_same_v<T, float>)
    return product_of_pieces(a, b);
  else
    return float(a) * float(b);
}

/// Each intermediate value is rounded to T, by the tile's mode.
template <class T>
ESPALIER_INLINE T approximate_inverse(T x) {
  using Bits = uint_t<bits_of<T>>;
  constexpr Bits magic = 0x7eb53567 >> (32 - bits_of<T>);
  const T guess = __builtin_bit_cast(T, Bits(magic - __builtin_bit_cast(Bits, x)));
  const T first = back_to_lane<T>(device_product(back_to_lane<T>(1.436142f - device_product(x, guess)), guess));
  const T negated = back_to_lane<T>(-device_product(first, T(1.9395974f)));
  return back_to_lane<T>(-device_product(negated, back_to_lane<T>(2 + device_product(negated, x))));
}

template <class T>
ESPALIER_INLINE T approximate_inverse_root(T x) {
  constexpr float scale = 0.703952253f, offset = scale * 2.38924456f;
  const int32 halved = shift_round<int64>(__builtin_bit_cast(int32, float(x)), 1, tile_modes.rounding);
  const T guess = back_to_lane<T>(__builtin_bit_cast(float, 0x5f1ffff9 - halved));
  const T scaled = back_to_lane<T>(device_product(x, T(scale))), square = back_to_lane<T>(device_product(guess, guess));
  return back_to_lane<T>(device_product(guess, back_to_lane<T>(offset - device_product(scaled, square))));
}

}  // namespace espalier::api
