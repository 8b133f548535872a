// The rounding of floats, which the integer model cannot see.
#pragma once

#include "model.hpp"

inline void check_floats() {
  int unlike_ieee = 0;
  double worst_root = 0, worst_inverse = 0;
  for (int step = 0; step < 512; ++step) {
    const float x = 1 + step * 0.00585937f, y = -3.3333333f + step * 0.0123457f;
    const auto v = aie::broadcast<float, 16>(x);
    const float product = aie::mul(v, y).to_vector().get(5);
    CHECK(std::abs(product - double(x) * y) <= std::abs(product) * 0x1p-23);
    unlike_ieee += product != x * y;
    worst_root = std::max(worst_root, std::abs(aie::invsqrt(v).get(5) * std::sqrt(double(x)) - 1));
    worst_inverse = std::max(worst_inverse, std::abs(aie::inv(v).get(5) * double(x) - 1));
  }
#if __AIE_ARCH__ == 10
  CHECK(unlike_ieee == 0 && worst_root < 1e-7 && worst_inverse < 1e-7);
  // The product is rounded before it is added.
  const auto fine = aie::broadcast<float, 8>(1 + 0x1p-13f);
  CHECK(aie::msc(aie::mul(fine, fine), fine, fine).to_vector().get(0) == 0);
#else
  // 6.5e-4 is the published bound of this inverse square root.
  CHECK(unlike_ieee > 0 && worst_root > 6.4e-4 && worst_root < 6.6e-4 && worst_inverse < 1e-6);
  // Worked by hand, flooring at each step: guess 0.87109375, its square 0.7578125, factor 1.1484375.
  CHECK(float(aie::invsqrt(bfloat16(1.0f))) == 1.0f);
  double worst_short = 0;
  for (uint16 bits = 0x3f80; bits < 0x4080; ++bits) {
    const bfloat16 x = bfloat16::from_bits(bits);
    worst_short = std::max(worst_short, std::abs(aie::invsqrt(x) * std::sqrt(double(x)) - 1));
    CHECK(std::abs(aie::inv(x) * double(x) - 1) < 0.02);
  }
  CHECK(worst_short > 0.01 && worst_short < 0.015);
#endif
}
