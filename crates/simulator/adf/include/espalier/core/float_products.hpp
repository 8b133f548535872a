// AIE-ML has no multiplier for floats. It cuts each into three bfloat16 pieces and adds up their products.
#pragma once

#include "scalars.hpp"

namespace espalier {

/// How many of the nine products of the pieces are added. `safe` is the vendor compiler's default.
enum class float_accuracy { low, fast, safe };

/// The greatest bfloat16 that is not above `value`. `Floats` is a float or a SIMD register, and `Bits` its pattern.
template <class Bits, class Floats>
ESPALIER_INLINE Floats floor_to_bfloat16(Floats value) {
  const Bits pattern = __builtin_bit_cast(Bits, value);
  return __builtin_bit_cast(Floats, (pattern + (-(pattern >> 31) & 0xffff)) & 0xffff0000);
}

/// The products are added in the device's order, the smallest first.
template <float_accuracy Accuracy = float_accuracy::safe, class Bits = uint32, class Floats>
ESPALIER_INLINE Floats product_of_pieces(Floats x, Floats y) {
  const Floats x0 = floor_to_bfloat16<Bits>(x), x1 = floor_to_bfloat16<Bits>(x - x0);
  const Floats y0 = floor_to_bfloat16<Bits>(y), y1 = floor_to_bfloat16<Bits>(y - y0);
  if constexpr (Accuracy == float_accuracy::low) return x1 * y0 + x0 * y1 + x0 * y0;
  const Floats x2 = floor_to_bfloat16<Bits>(x - x0 - x1), y2 = floor_to_bfloat16<Bits>(y - y0 - y1);
  const Floats least = Accuracy == float_accuracy::safe ? x2 * y2 + x2 * y1 + x1 * y2 + x0 * y2 : x0 * y2;
  return least + x1 * y1 + x2 * y0 + x1 * y0 + x0 * y1 + x0 * y0;
}

}  // namespace espalier
