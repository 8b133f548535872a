// Between accumulators and vectors, in every rounding and saturation mode.
#pragma once

#include "model.hpp"

using aie::rounding_mode;
using aie::saturation_mode;

inline constexpr rounding_mode all_roundings[] = {
    rounding_mode::floor,           rounding_mode::ceil,           rounding_mode::positive_inf,
    rounding_mode::negative_inf,    rounding_mode::symmetric_inf,  rounding_mode::symmetric_zero,
    rounding_mode::conv_even,       rounding_mode::conv_odd,
#if __AIE_ARCH__ == 20
    rounding_mode::symmetric_floor, rounding_mode::symmetric_ceil,
#endif
};

/// The modes as the manual words them, by division and remainder.
inline Big model_round(Big value, int shift) {
  if (shift <= 0) return value * (Big(1) << -shift);
  const Big unit = Big(1) << shift, rest = (value % unit + unit) % unit, down = (value - rest) / unit,
            up = down + (rest != 0);
  const Big inward = value < 0 ? up : down, outward = value < 0 ? down : up;
  const auto nearest = [&](Big on_tie) { return 2 * rest == unit ? on_tie : 2 * rest < unit ? down : up; };
  switch (aie::get_rounding()) {
    case rounding_mode::floor: return down;
    case rounding_mode::ceil: return up;
    case rounding_mode::positive_inf: return nearest(up);
    case rounding_mode::negative_inf: return nearest(down);
    case rounding_mode::symmetric_inf: return nearest(outward);
    case rounding_mode::symmetric_zero: return nearest(inward);
    case rounding_mode::conv_even: return nearest(down % 2 ? up : down);
    case rounding_mode::conv_odd: return nearest(down % 2 ? down : up);
#if __AIE_ARCH__ == 20
    case rounding_mode::symmetric_floor: return inward;
    case rounding_mode::symmetric_ceil: return outward;
#endif
  }
  return 0;
}

inline Big model_saturate(Big value, int bits, bool is_signed) {
  const Big greatest = (Big(1) << (bits - is_signed)) - 1;
  const Big least = !is_signed ? 0 : aie::get_saturation() == saturation_mode::symmetric ? -greatest : -greatest - 1;
  return aie::get_saturation() == saturation_mode::none ? value : std::clamp(value, least, greatest);
}

template <class T>
Number model_srs(Number n, int shift) {
  constexpr int bits = espalier::part_bits<T>;
  constexpr bool is_signed = espalier::is_signed<T>;
  return {model_saturate(model_round(n.re, shift), bits, is_signed),
          model_saturate(model_round(n.im, shift), bits, is_signed)};
}

inline void in_every_mode(const std::function<void()>& body) {
  for (rounding_mode rounding : all_roundings) {
    for (saturation_mode saturation : {saturation_mode::none, saturation_mode::saturate, saturation_mode::symmetric}) {
      aie::set_rounding(rounding);
      aie::tile::current().set_saturation(saturation);
      body();
    }
  }
  aie::set_rounding(rounding_mode::floor);
  aie::set_saturation(saturation_mode::none);
}

template <class Tag, class T, unsigned N>
void check_srs() {
  in_every_mode([] {
    for (int shift = -1; shift < 60; ++shift) {
      auto acc = random_accum<aie::accum<Tag, N>>();
      // Ties: an odd multiple of half a unit.
      auto* part = espalier::parts(acc.lane);
      if (shift > 0 && shift < int(acc.accum_bits()) - 4)
        part[0] = (2 * Big(random_bits() % 8) - 7) * (Big(1) << (shift - 1));
      const Lanes exact = lanes(acc);
      EXPECT(acc.template to_vector<T>(shift), model_srs<T>(exact[i], shift));
    }
  });
  FOR_DRAWS {
    const auto v = random_vector<T, N>();
    const Lanes x = lanes(v);
    const aie::accum<Tag, N> acc(v, draw);
    EXPECT(acc, x[i] * Number{Big(1) << draw});
  }
}

template <class T, unsigned N>
void check_mode_followers() {
  in_every_mode([] {
    const auto a = random_vector<T, N>(), b = random_vector<T, N>();
    const Lanes x = lanes(a), y = lanes(b);
    EXPECT(aie::downshift(a, 3), model_srs<T>(x[i], 3));
    EXPECT(aie::upshift(a, 3), model_srs<T>(x[i], -3));
    EXPECT(aie::saturating_add(a, b), model_srs<T>(x[i] + y[i], 0));
    EXPECT(aie::saturating_sub(a, b), model_srs<T>(x[i] - y[i], 0));
    const auto packed = a.pack();
    EXPECT(packed, model_srs<typename decltype(packed)::value_type>(x[i], 0));
  });
}

inline void check_rounding() {
  static_assert(sizeof(v8int32) == 32 && sizeof(aie::vector<cint16, 32>) == 128 &&
                std::is_trivially_copyable_v<aie::vector<float, 8>>);
  CHECK(aie::get_rounding() == rounding_mode::floor && aie::get_saturation() == saturation_mode::none);
  check_srs<acc48, int16, 16>();
  check_srs<acc32, uint8, 32>();
  check_srs<acc48, int32, 8>();
  check_srs<cacc48, cint16, 4>();
  check_mode_followers<int16, 16>();
  check_mode_followers<cint32, 4>();
#if __AIE_ARCH__ == 10
  static_assert(sizeof(v8acc48) == 64 && sizeof(v4acc80) == 64 && aie::accum<acc32, 8>::accum_bits() == 48);
  check_srs<acc80, int32, 8>();
  check_srs<cacc80, cint32, 2>();
#else
  static_assert(sizeof(v32acc32) == 128 && aie::accum<acc48, 8>::accum_bits() == 64);
  check_srs<acc32, int8, 32>();
  check_srs<acc32, int4, 32>();
  check_srs<acc64, uint32, 8>();
  in_every_mode([] {
    // From 256 to 512, bfloat16 has the even numbers, so it rounds like a shift by one.
    aie::accum<accfloat, 16> acc;
    const auto value = [](int i) { return (i % 2 ? -1 : 1) * (1200 + i); };
    for (int i = 0; i < 16; ++i) acc.lane[i] = value(i) / 4.0f;
    EXPECT(acc.to_vector<bfloat16>(), 2 * model_round(value(i), 3));
    const aie::accum<acc32, 16> raised(aie::vector<int16, 16>(-32768, 32767), 20);
    const bool saturating = aie::get_saturation() != saturation_mode::none;
    EXPECT(raised, Big(i > 1 ? 0 : !saturating ? 32767 * i : i ? 2047 : -2048) * (1 << 20));
  });
  CHECK(float(bfloat16(257.0f)) == 256 && float(bfloat16(259.0f)) == 260 && std::isnan(float(bfloat16(NAN))));
#endif
}
