// The arithmetic of sliding multiplications: each coefficient times a window of the data.
#pragma once

#include "products.hpp"

namespace espalier::api {

/// Reads windows of a vector as if it were a ring.
template <class T, unsigned N>
class ring {
  static_assert(N != 0 && (N & (N - 1)) == 0, "a sliding multiplication needs vectors whose size is a power of two");
  aie::vector<T, 2 * N> twice_;

 public:
  ESPALIER_INLINE explicit ring(const aie::vector<T, N>& v) : twice_(replicated<aie::vector<T, 2 * N>>(v)) {}

  /// The lanes `first`, `first + Step` and so on.
  template <unsigned Lanes, int Step>
  ESPALIER_INLINE aie::vector<T, Lanes> window(unsigned first) const {
    using Window = aie::vector<T, Lanes>;
    if constexpr (Step == 1 && Lanes <= N) return from_bytes<Window>(twice_.lane + first % N);
    else return generate<Window>([&](unsigned i) { return twice_.lane[(first + i * Step) % N]; });
  }
};

struct sliding_steps {
  int coeff;
  /// From one point to the next.
  int data_x;
  /// From one lane to the next.
  int data_y;
};

template <unsigned Lanes, unsigned Points, sliding_steps Steps, product_form Form, class Sum, class Coeff, class Data>
ESPALIER_INLINE void slide_and_add(Sum* sums, const Coeff& coeff, unsigned coeff_start, const Data& data, unsigned data_start) {
  const ring samples(data);
  ESPALIER_UNROLL
  for (unsigned point = 0; point != Points; ++point) {
    const auto window = samples.template window<Lanes, Steps.data_y>(data_start + point * Steps.data_x);
    multiply_add<Lanes, Form>(sums, coeff.lane[(coeff_start + point * Steps.coeff) % Coeff::size()], &window.lane[0]);
  }
}

template <unsigned Lanes, unsigned Points, sliding_steps Steps, product_form Form>
struct sliding_body {
  template <class Sum, class Coeff, class Data>
  ESPALIER_INLINE void operator()(Sum* sums, const Coeff& coeff, unsigned coeff_start, const Data& data, unsigned data_start) const {
    slide_and_add<Lanes, Points, Steps, Form>(sums, coeff, coeff_start, data, data_start);
  }
};

/// The pre-adder loses no bits, so the two sides can be multiplied apart. An odd count has a centre tap, on the left.
template <unsigned Lanes, unsigned Points, sliding_steps Steps, product_form Form, bool Antisymmetric>
struct symmetric_body {
  template <class Sum, class Coeff, class Data>
  ESPALIER_INLINE void operator()(Sum* sums, const Coeff& coeff, unsigned coeff_start, const Data& left, unsigned left_start,
                                  const Data& right, unsigned right_start) const {
    constexpr sliding_steps backwards{Steps.coeff, -Steps.data_x, Steps.data_y};
    constexpr product_form right_form{Form.subtract != Antisymmetric, Form.conjugate_a, Form.conjugate_b};
    slide_and_add<Lanes, (Points + 1) / 2, Steps, Form>(sums, coeff, coeff_start, left, left_start);
    slide_and_add<Lanes, Points / 2, backwards, right_form>(sums, coeff, coeff_start, right, right_start);
  }
};

/// The lower lanes are symmetric sums. The upper ones take the innermost sample of the right side, shifted up.
template <unsigned Lanes, unsigned Points, sliding_steps Steps, product_form Form, bool Antisymmetric>
struct centre_tap_body {
  template <class Sum, class Coeff, class Data>
  ESPALIER_INLINE void operator()(Sum* sums, const Coeff& coeff, unsigned coeff_start, const Data& left, unsigned left_start,
                                  const Data& right, unsigned right_start, unsigned shift) const {
    constexpr unsigned half = Lanes / 2;
    symmetric_body<half, Points, Steps, Form, Antisymmetric>{}(sums, coeff, coeff_start, left, left_start, right, right_start);
    const auto centre = ring(right).template window<half, Steps.data_y>(right_start - (Points / 2 - 1) * Steps.data_x);
    multiply_add<half, product_form{Form.subtract, false, Form.conjugate_b}>(sums + half, int64(1) << shift, &centre.lane[0]);
  }
};

/// Several channels lie interleaved, each with its own coefficients.
template <unsigned Lanes, unsigned Channels, unsigned Points, sliding_steps Steps, product_form Form>
struct channel_body {
  template <class Sum, class Coeff, class Data>
  ESPALIER_INLINE void operator()(Sum* sums, const Coeff& coeff, unsigned coeff_start, const Data& data, unsigned data_start) const {
    const ring weights(coeff);
    const ring samples(data);
    for (unsigned point = 0; point < Points; ++point) {
      const auto row = weights.template window<Channels, 1>((coeff_start + point * Steps.coeff) * Channels);
      for (unsigned output = 0; output < Lanes / Channels; ++output) {
        const auto window = samples.template window<Channels, Steps.data_y>((data_start + (output + point) * Steps.data_x) * Channels);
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
    return multiplication<Coeff, Data, Products>(body, start, factor(operands)...);
  }
};

}  // namespace espalier::api
