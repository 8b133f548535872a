// The arithmetic of sliding multiplications: each coefficient times a window of the data.
#pragma once

#include "products.hpp"

namespace espalier::api {

/// The lanes `first`, `first + Step` and so on, of a vector read as a ring.
template <unsigned Lanes, int Step, class T, unsigned N>
ESPALIER_INLINE aie::vector<T, Lanes> window_of(const aie::vector<T, N>& v, unsigned first) {
  return gather_lanes<aie::vector<T, Lanes>>(
      v, [&]<class Index>(auto lane, Index) { return lane * Index(Step) + Index(first); });
}

struct sliding_steps {
  int coeff;
  /// From one point to the next.
  int data_x;
  /// From one lane to the next.
  int data_y;
};

template <class T, unsigned N>
ESPALIER_INLINE auto as_int16_parts(const aie::vector<T, N>& v) {
  if constexpr (bits_of<T> == 8) return v.template unpack<int16>();
  else return v.template cast_to<int16>();
}

/// Integers of up to 16 bits, two products to a host instruction: two points, or the two terms of a complex product.
/// Where 32 bits cannot hold the sums, each coefficient is split into its bytes, whose sums they can hold.
template <unsigned Lanes, unsigned Points, sliding_steps Steps, product_form Form, class Sum, class C,
          unsigned CoeffLanes, class D, unsigned DataLanes>
ESPALIER_INLINE void slide_in_pairs(Sum* sums, const aie::vector<C, CoeffLanes>& coeff, unsigned coeff_start,
                                    const aie::vector<D, DataLanes>& data, unsigned data_start) {
  constexpr unsigned count = Lanes * parts_of<Sum>, W = simd_width<int32>(count);
  constexpr bool both_complex = is_complex<C> && is_complex<D>;
  constexpr bool split = part_bits<Sum> > 32 && part_bits<C> + part_bits<D> > 24;
  constexpr uint16 coeff_parts = parts_of<C>, data_parts = parts_of<D>;
  using Halves = simd<int16, 2 * W>;
  using Pairs = simd<int32, W>;
  const auto weights = as_int16_parts(coeff);
  const auto samples = as_int16_parts(data);
  ESPALIER_UNROLL
  for (unsigned first = 0; first < count; first += W) {
    const auto second = lane_numbers<uint16, 2 * W>() % 2, part = lane_numbers<uint16, 2 * W>() / 2 + uint16(first);
    const auto lane = part / uint16(parts_of<Sum>), imaginary = part % uint16(parts_of<Sum>);
    const auto data_part = (both_complex ? second : imaginary) % data_parts;
    const auto coeff_part = (both_complex ? second ^ imaginary : imaginary) % coeff_parts;
    const auto negated =
        (coeff_part & data_part) ^ (coeff_part & uint16(Form.conjugate_a)) ^ (data_part & uint16(Form.conjugate_b));
    Pairs low{}, high{};
    ESPALIER_UNROLL
    for (unsigned step = 0; step < Points; step += both_complex ? 1 : 2) {
      const auto point = second * uint16(!both_complex) + uint16(step);
      const auto coeff_index = (point * uint16(Steps.coeff) + uint16(coeff_start)) * coeff_parts + coeff_part;
      const auto data_index =
          (point * uint16(Steps.data_x) + lane * uint16(Steps.data_y) + uint16(data_start)) * data_parts + data_part;
      const Halves weight = Halves(lookup<CoeffLanes * coeff_parts>(&weights, coeff_index));
      const Halves sign = point < uint16(Points) ? Halves(1 - 2 * negated) : 0;
      const Pairs sample = Pairs(lookup<DataLanes * data_parts>(&samples, data_index));
      low += multiply_pairs(sample, Pairs((split ? weight & 255 : weight) * sign));
      if constexpr (split) high += multiply_pairs(sample, Pairs((weight >> 8) * sign));
    }
    add_widened(parts(sums) + first, Form.subtract ? -low : low);
    if constexpr (split) add_widened<8>(parts(sums) + first, Form.subtract ? -high : high);
  }
}

template <unsigned Lanes, unsigned Points, sliding_steps Steps, product_form Form, class Sum, class Coeff, class Data>
ESPALIER_INLINE void slide_and_add(Sum* sums, const Coeff& coeff, unsigned coeff_start, const Data& data,
                                   unsigned data_start) {
  static_assert((Coeff::size() & (Coeff::size() - 1)) == 0 && (Data::size() & (Data::size() - 1)) == 0,
                "a sliding multiplication needs vectors whose sizes are powers of two");
  if constexpr (fits_int16<lane_t<Coeff>> && fits_int16<lane_t<Data>> && part_bits<Sum> <= 64 && Points <= 128) {
    slide_in_pairs<Lanes, Points, Steps, Form>(sums, coeff, coeff_start, data, data_start);
  } else {
    add_many<Lanes, simd_width<int64>(Lanes * parts_of<Sum>), Points>(sums, [&](auto* partial) __aie_inline {
      ESPALIER_UNROLL
      for (unsigned point = 0; point != Points; ++point) {
        const auto window = window_of<Lanes, Steps.data_y>(data, data_start + point * Steps.data_x);
        multiply_add<Lanes, Form>(partial, coeff.lane[(coeff_start + point * Steps.coeff) % Coeff::size()],
                                  &window.lane[0]);
      }
    });
  }
}

template <unsigned Lanes, unsigned Points, sliding_steps Steps, product_form Form>
struct sliding_body {
  template <class Sum, class Coeff, class Data>
  ESPALIER_INLINE void operator()(Sum* sums, const Coeff& coeff, unsigned coeff_start, const Data& data,
                                  unsigned data_start) const {
    slide_and_add<Lanes, Points, Steps, Form>(sums, coeff, coeff_start, data, data_start);
  }
};

/// The points that one of AIE1's instructions covers, as the vendor's API picks it for this many lanes and points.
template <unsigned Lanes, class Coeff, class Data>
constexpr unsigned instruction_columns(unsigned points) {
  constexpr unsigned products = 128 * 8 * 8 / (bits_of<Coeff> * bits_of<Data>);
  if (!is_aie1 || is_floating<Data> || products > 32) return 1;
  constexpr bool is_long = part_bits<Coeff> == 32 && part_bits<Data> == 32;
  constexpr unsigned fewest_lanes = (is_complex<Coeff> || is_complex<Data> ? 4 : 8) / (is_long ? 2 : 1);
  const bool is_narrow = Lanes <= fewest_lanes || (products != 32 && points * fewest_lanes % products == 0);
  return std::max(1u, products / (is_narrow ? fewest_lanes : 2 * fewest_lanes));
}

/// How many coefficients a symmetric product really uses. AIE1 runs whole instructions, so `<4, 4>` on cint16 and
/// int16 weighs four pairs and not two, and kernels written for older releases count on it.
template <unsigned Lanes, unsigned Points, class Coeff, class Data>
constexpr unsigned symmetric_weights() {
  constexpr unsigned wanted = (Points + 1) / 2, columns = instruction_columns<Lanes, Coeff, Data>(wanted);
  if (bits_of<Coeff> == 16 && bits_of<Data> == 16 && Points % 2 == 1) return wanted;
  return (wanted + columns - 1) / columns * columns;
}

/// A plain product runs whole instructions too, but drops the points that are left over.
template <unsigned Lanes, unsigned Points, class Coeff, class Data, unsigned AccumBits>
constexpr unsigned weighed_points() {
  constexpr unsigned columns = instruction_columns<Lanes, Coeff, Data>(Points);
  const bool is_widened = AccumBits > default_accum_bits<Coeff, Data>;
  return is_widened || Points < columns ? Points : Points / columns * columns;
}

template <unsigned Points, unsigned Weighed>
ESPALIER_INLINE void warn_of_dropped_points() {
  effect<Unit::Free>([] {
    static bool told = false;
    if (std::exchange(told, true)) return;
    warn("a sliding_mul of %u points weighs only the first %u: AMD's API for AIE1 runs whole instructions, and drops "
         "the rest", Points, Weighed);
  });
}

/// The pre-adder loses no bits, so the two sides can be multiplied apart. With odd points the last weight is the centre's.
template <unsigned Lanes, unsigned Points, sliding_steps Steps, product_form Form, bool Antisymmetric,
          unsigned Weights = (Points + 1) / 2>
struct symmetric_body {
  template <class Sum, class Coeff, class Data>
  ESPALIER_INLINE void operator()(Sum* sums, const Coeff& coeff, unsigned coeff_start, const Data& left,
                                  unsigned left_start, const Data& right, unsigned right_start) const {
    constexpr sliding_steps backwards{Steps.coeff, -Steps.data_x, Steps.data_y};
    constexpr product_form right_form{Form.subtract != Antisymmetric, Form.conjugate_a, Form.conjugate_b};
    constexpr unsigned pairs = Weights - Points % 2;
    slide_and_add<Lanes, pairs, Steps, Form>(sums, coeff, coeff_start, left, left_start);
    slide_and_add<Lanes, pairs, backwards, right_form>(sums, coeff, coeff_start, right, right_start);
    if constexpr (Points % 2 == 1) {
      // The centre is the sample just after the last left one, whatever the step, as half-band filters need.
      constexpr int centre = Points == 1 ? 0 : int(Points / 2 - 1) * Steps.data_x + 1;
      slide_and_add<Lanes, 1, Steps, Form>(sums, coeff, coeff_start + pairs * Steps.coeff, left, left_start + centre);
    }
  }
};

/// The lower lanes are symmetric sums. The upper ones are replaced by the innermost sample of the right side, shifted up.
template <unsigned Lanes, unsigned Points, sliding_steps Steps, product_form Form, bool Antisymmetric>
struct centre_tap_body {
  template <class Sum, class Coeff, class Data>
  ESPALIER_INLINE void operator()(Sum* sums, const Coeff& coeff, unsigned coeff_start, const Data& left,
                                  unsigned left_start, const Data& right, unsigned right_start, unsigned shift) const {
    constexpr unsigned half = Lanes / 2;
    symmetric_body<half, Points, Steps, Form, Antisymmetric>{}(sums, coeff, coeff_start, left, left_start, right,
                                                               right_start);
    const auto centre = window_of<half, Steps.data_y>(right, right_start - (Points / 2 - 1) * Steps.data_x);
    std::fill_n(sums + half, half, Sum{});
    multiply_add<half, product_form{}>(sums + half, int64(1) << shift, &centre.lane[0]);
  }
};

/// Several channels lie interleaved, each with its own coefficients.
template <unsigned Lanes, unsigned Channels, unsigned Points, sliding_steps Steps, product_form Form>
struct channel_body {
  template <class Sum, class Coeff, class Data>
  ESPALIER_INLINE void operator()(Sum* sums, const Coeff& coeff, unsigned coeff_start, const Data& data,
                                  unsigned data_start) const {
    for (unsigned point = 0; point < Points; ++point) {
      const auto row = window_of<Channels, 1>(coeff, (coeff_start + point * Steps.coeff) * Channels);
      for (unsigned output = 0; output < Lanes / Channels; ++output) {
        const auto window =
            window_of<Channels, Steps.data_y>(data, (data_start + (output + point) * Steps.data_x) * Channels);
        multiply_add<Channels, Form>(sums + output * Channels, &row.lane[0], &window.lane[0]);
      }
    }
  }
};

/// The members that every sliding_mul*_ops has.
template <unsigned Lanes, unsigned Points, class Coeff, class Data, class Tag>
struct sliding_ops_base {
  using coeff_type = Coeff;
  using data_type = Data;
  using accum_type = aie::accum<accum_tag_or_default_t<Tag, Coeff, Data>, Lanes>;
  static constexpr unsigned lanes = Lanes;
  static constexpr unsigned points = Points;
  static constexpr unsigned accum_bits = accum_type::accum_bits();
  static constexpr unsigned max_coeff_bits = is_aie1 ? 256 : 512;
  static constexpr unsigned max_data_bits = 1024;

 protected:
  static constexpr fresh<accum_type> nothing{};

  template <unsigned Products, class Body, class Start, class... Operands>
  ESPALIER_INLINE static accum_type run(Body body, const Start& start, const Operands&... operands) {
    return multiplication<Coeff, Data, Products, Unit::SlidingProduct>(body, start, factor(operands)...);
  }
};

/// The operations of sliding_mul_ops and of sliding_mul_ch_ops.
template <unsigned Lanes, unsigned Channels, unsigned Points, sliding_steps Steps, class Coeff, class Data, class Tag>
struct one_sided_ops : sliding_ops_base<Lanes, Points, Coeff, Data, Tag> {
  template <aie::VectorOrOp C, aie::VectorOrOp D>
  ESPALIER_INLINE static auto mul(const C& coeff, unsigned coeff_start, const D& data, unsigned data_start) {
    return slide<false>(one_sided_ops::nothing, coeff, coeff_start, data, data_start);
  }

  template <aie::VectorOrOp C, aie::VectorOrOp D>
  ESPALIER_INLINE static auto negmul(const C& coeff, unsigned coeff_start, const D& data, unsigned data_start) {
    return slide<true>(one_sided_ops::nothing, coeff, coeff_start, data, data_start);
  }

  template <aie::AccumOrOp Acc, aie::VectorOrOp C, aie::VectorOrOp D>
  ESPALIER_INLINE static auto mac(const Acc& acc, const C& coeff, unsigned coeff_start, const D& data,
                                  unsigned data_start) {
    return slide<false>(acc, coeff, coeff_start, data, data_start);
  }

 private:
  template <bool Subtract, class Start, class C, class D>
  ESPALIER_INLINE static auto slide(const Start& start, const C& coeff, unsigned coeff_start, const D& data,
                                    unsigned data_start) {
    constexpr product_form form = form_of<Subtract, Start, C, D>;
    constexpr unsigned weighed = weighed_points<Lanes, Points, Coeff, Data, one_sided_ops::accum_bits>();
    if constexpr (weighed != Points) warn_of_dropped_points<Points, weighed>();
    using Body = std::conditional_t<Channels == 1, sliding_body<Lanes, weighed, Steps, form>,
                                    channel_body<Lanes, Channels, Points, Steps, form>>;
    return one_sided_ops::template run<weighed>(Body{}, start, coeff, coeff_start, data, data_start);
  }
};

}  // namespace espalier::api
