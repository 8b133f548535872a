// Whole transforms from stages, against the DFT's definition.
#pragma once

#include "rounding.hpp"

template <class T>
T root_of_unity(double turns, double scale) {
  const auto part = [&](double x) { return espalier::is_floating<T> ? x : std::min(std::round(x * scale), scale - 1); };
  return espalier::convert<T>(
      espalier::complex<double>{part(std::cos(2 * M_PI * turns)), part(-std::sin(2 * M_PI * turns))});
}

template <class T, class Twiddle>
struct Transform {
  static constexpr unsigned most = 1024, shift = 15;
  alignas(aie::vector_decl_align) T input[most], buffers[2][most];
  alignas(aie::vector_decl_align) Twiddle tw[4][most];
  unsigned n, stages = 0;
  bool inverse;

  Transform(unsigned points, bool inv, int amplitude) : n(points), inverse(inv) {
    const auto part = [&] { return int(random_bits() % (2 * amplitude)) - amplitude; };
    for (unsigned i = 0; i < n; ++i) buffers[0][i] = input[i] = espalier::convert<T>(cint32{part(), part()});
  }

  template <unsigned Radix, unsigned V>
  void stage() {
    for (unsigned rate = 1; rate < Radix; ++rate) {
      for (unsigned i = 0; i < n / V / Radix; ++i)
        tw[rate - 1][i] = root_of_unity<Twiddle>(double(rate * i) / (n / V), 1 << shift);
    }
    const T* x = buffers[stages % 2];
    T* y = buffers[++stages % 2];
    if constexpr (Radix == 2) aie::fft_dit_r2_stage<V>(x, tw[0], n, shift, shift, inverse, y);
    if constexpr (Radix == 3) aie::fft_dit_r3_stage<V>(x, tw[0], tw[1], n, shift, shift, inverse, y);
    if constexpr (Radix == 4) aie::fft_dit_r4_stage<V>(x, tw[1], tw[0], tw[2], n, shift, shift, inverse, y);
    if constexpr (Radix == 5) aie::fft_dit_r5_stage<V>(x, tw[0], tw[1], tw[2], tw[3], n, shift, shift, inverse, y);
  }

  double worst_error() const {
    double worst = 0;
    for (unsigned k = 0; k < n; ++k) {
      espalier::complex<double> error = -espalier::convert<espalier::complex<double>>(buffers[stages % 2][k]);
      for (unsigned j = 0; j < n; ++j) {
        error += espalier::convert<decltype(error)>(input[j]) *
                 root_of_unity<decltype(error)>((inverse ? -1.0 : 1.0) * j * k / n, 1);
      }
      worst = std::max(worst, std::hypot(error.real, error.imag));
    }
    return worst;
  }
};

inline void check_fft() {
  aie::set_rounding(rounding_mode::conv_even);
  for (bool inverse : {false, true}) {
    // The outputs are near 2e6, so a wrong term would be far outside these bounds.
    Transform<cint32, cint16> mixed(480, inverse, 100000);
    mixed.stage<5, 96>(), mixed.stage<3, 32>(), mixed.stage<4, 8>(), mixed.stage<2, 4>(), mixed.stage<4, 1>();
    CHECK(mixed.worst_error() < 1000);
#if __AIE_ARCH__ == 10
    Transform<cfloat, cfloat> floats(48, inverse, 1000);
    floats.stage<3, 16>(), floats.stage<4, 4>(), floats.stage<2, 2>(), floats.stage<2, 1>();
    CHECK(floats.worst_error() < 0.01);
#endif
  }

  // One stage, bit for bit, through the older interface.
  Transform<cint16, cint16> t(16, false, 32767);
  for (cint16& w : t.tw[0]) w = random_value<cint16>();
  in_every_mode([&] {
    aie::fft_dit<2, 2, cint16> fft;
    auto stage = fft.begin_stage(t.input, t.tw[0]);
    const auto out = fft.dit(*stage++, 15, 16, true);
    const auto even = [&](int i) { return number(t.input[i / 2 * 4 + i % 2]) * Number{1 << 15}; };
    const auto odd = [&](int i) { return number(t.input[i / 2 * 4 + i % 2 + 2]) * number(t.tw[0][i / 2]).conj(); };
    EXPECT(out[0], model_srs<cint16>(even(i) + odd(i), 16));
    EXPECT(out[1], model_srs<cint16>(even(i) - odd(i), 16));
  });
}
