// The butterflies of the FFT stages. They round where the device rounds, which differs by radix and by generation.
#pragma once

#include "../multiply.hpp"

namespace espalier::api {

struct fft_scaling {
  unsigned twiddle_shift = 0;
  unsigned output_shift = 0;
  bool inverse = false;
};

template <unsigned Lanes, class Input, class Output, class Twiddle>
struct butterflies {
  /// What a result is rounded to when it is multiplied again within the stage.
  using Middle = std::conditional_t<is_floating<Input>, Input, cint32>;
  using Tag = default_accum_tag_t<Middle, Twiddle>;
  using Sums = aie::accum<Tag, Lanes>;
  using Inputs = aie::vector<Input, Lanes>;
  using Twiddles = aie::vector<Twiddle, Lanes>;
  template <size_t Radix>
  using Outputs = std::array<aie::vector<Output, Lanes>, Radix>;

  fft_scaling scaling;

  ESPALIER_INLINE Outputs<2> operator()(const std::array<Inputs, 2>& x, const std::array<Twiddles, 1>& w) const {
    const auto [sum, difference] = plus_and_minus<false>(x[0], x[1], w[0]);
    return {finish(sum), finish(difference)};
  }

  /// The twiddles turn at two, one and three times the stage's rate, in that order.
  ESPALIER_INLINE Outputs<4> operator()(const std::array<Inputs, 4>& x, const std::array<Twiddles, 3>& w) const {
    const auto [even_sum, even_difference] = plus_and_minus<false>(x[0], x[2], w[0]);
    if constexpr (is_aie1) {
      // Two passes of radix 2, which leave the third twiddle unread.
      const auto [odd_sum, odd_difference] = plus_and_minus<false>(x[1], x[3], w[0]);
      const auto [y0, y2] = plus_and_minus<false>(rounded(even_sum), rounded(odd_sum), w[1]);
      const auto [y1, y3] = plus_and_minus<true>(rounded(even_difference), rounded(odd_difference), w[1]);
      return {finish(y0), finish(y1), finish(y2), finish(y3)};
    } else {
      const Sums b = twiddled(x[1], w[1]), d = twiddled(x[3], w[2]);
      const auto [y0, y2] = spread<false>(even_sum, aie::add(b, d));
      const auto [y1, y3] = spread<true>(even_difference, aie::sub(b, d));
      return {finish(y0), finish(y1), finish(y2), finish(y3)};
    }
  }

  /// Radix 3 and 5: a small DFT of the twiddled inputs, after those are rounded.
  template <size_t Radix>
    requires(Radix % 2 == 1)
  ESPALIER_INLINE Outputs<Radix> operator()(const std::array<Inputs, Radix>& x,
                                            const std::array<Twiddles, Radix - 1>& w) const {
    std::array<Sums, Radix> y;
    ESPALIER_UNROLL
    for (Sums& each : y) each = Sums(x[0], scaling.twiddle_shift);
    ESPALIER_UNROLL
    for (unsigned q = 1; q < Radix; ++q) {
      const Sums exact = twiddled(x[q], w[q - 1]);
      const auto term = rounded(exact);
      y[0] = aie::add(y[0], is_aie1 ? Sums(term, scaling.twiddle_shift) : exact);
      ESPALIER_UNROLL
      for (unsigned k = 1; k < Radix; ++k) y[k] = aie::msc(y[k], term, negated_root<Radix>(q * k % Radix));
    }
    Outputs<Radix> out;
    ESPALIER_UNROLL
    for (unsigned k = 0; k < Radix; ++k) out[k] = finish(y[k]);
    return out;
  }

 private:
  ESPALIER_INLINE auto finish(const Sums& sums) const { return sums.template to_vector<Output>(scaling.output_shift); }
  ESPALIER_INLINE auto rounded(const Sums& sums) const {
    return sums.template to_vector<Middle>(scaling.twiddle_shift);
  }

  template <class T>
  ESPALIER_INLINE static Sums twiddled(const aie::vector<T, Lanes>& x, const Twiddles& w, bool inverse) {
    constexpr auto body = [](auto* sums, const aie::vector<T, Lanes>& x, const Twiddles& w, bool inverse) {
      if (inverse) multiply_add<Lanes, product_form{.conjugate_b = true}>(sums, &x.lane[0], &w.lane[0]);
      else multiply_add<Lanes, product_form{}>(sums, &x.lane[0], &w.lane[0]);
    };
    return multiplication<T, Twiddle, 1>(body, fresh<Sums>{}, x, w, inverse);
  }

  ESPALIER_INLINE Sums twiddled(const Inputs& x, const Twiddles& w) const { return twiddled(x, w, scaling.inverse); }

  /// `a + b` above `a - b`. With `QuarterTurn`, b is first multiplied by -j, or by j for the inverse.
  template <bool QuarterTurn>
  ESPALIER_INLINE static auto both_signs(const Sums& a, Sums b, bool inverse) {
    using Lane = accum_lane_t<Tag>;
    if constexpr (QuarterTurn) {
      for (Lane& lane : b.lane) lane = inverse ? Lane{-lane.imag, lane.real} : Lane{lane.imag, -lane.real};
    }
    return joined<aie::accum<Tag, 2 * Lanes>>(aie::add(a, b), aie::sub(a, b));
  }

  template <class Both>
  ESPALIER_INLINE static std::pair<Sums, Sums> halves(const Both& both) {
    return {both.template extract<Lanes>(0), both.template extract<Lanes>(1)};
  }

  template <bool QuarterTurn>
  ESPALIER_INLINE auto spread(const Sums& a, const Sums& b) const {
    return halves(both_signs<QuarterTurn>(a, b, scaling.inverse));
  }

  template <bool QuarterTurn, class T>
  ESPALIER_INLINE auto plus_and_minus(const aie::vector<T, Lanes>& a, const aie::vector<T, Lanes>& b,
                                      const Twiddles& w) const {
    return spread<QuarterTurn>(Sums(a, scaling.twiddle_shift), twiddled(b, w, scaling.inverse));
  }

  /// Minus the root of unity `power / Radix` of a turn clockwise, cut to the twiddles' precision.
  template <size_t Radix>
  ESPALIER_INLINE Twiddle negated_root(unsigned power) const {
    constexpr auto body = [](unsigned power, unsigned twiddle_shift, bool inverse) {
      constexpr complex<double> third = {0.5, 0.8660254037844386};
      constexpr complex<double> fifths[] = {{-0.3090169943749474, 0.9510565162951535},
                                            {0.8090169943749475, 0.5877852522924731}};
      const bool mirrored = 2 * power > Radix;
      const complex<double> root = Radix == 3 ? third : fifths[(mirrored ? Radix - power : power) - 1];
      Twiddle out = convert<Twiddle>(root);
      if constexpr (!is_floating<Twiddle>) {
        constexpr unsigned fraction_bits = part_bits<Twiddle> - 1;
        const auto fixed = [&](double part) {
          return int64(__builtin_nearbyint(part * power_of_two(fraction_bits))) >> (fraction_bits - twiddle_shift);
        };
        out = convert<Twiddle>(complex<int64>{fixed(root.real), fixed(root.imag)});
      }
      return mirrored != inverse ? lane_conjugate{}(out) : out;
    };
    return op<Unit::Free>(body, power, scaling.twiddle_shift, scaling.inverse);
  }
};

}  // namespace espalier::api
