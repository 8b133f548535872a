// Sliding multiplications, the building block of filters. Indices wrap around their vectors.
#pragma once

#include "detail/sliding.hpp"

namespace aie {

/// Lane l is the sum over p of `coeff[coeff_start + p * CoeffStep] * data[data_start + p * DataStepX + l * DataStepY]`.
template <unsigned Lanes, unsigned Points, int CoeffStep, int DataStepX, int DataStepY, class Coeff, class Data,
          class Tag = accauto>
struct sliding_mul_ops : detail::one_sided_ops<Lanes, 1, Points, detail::sliding_steps{CoeffStep, DataStepX, DataStepY},
                                               Coeff, Data, Tag> {};

/// As sliding_mul_ops, over `Outputs` samples of `Channels` interleaved channels.
template <unsigned Outputs, unsigned Channels, unsigned Points, int CoeffStep, int DataStepX, int DataStepY,
          class Coeff, class Data, class Tag = accauto>
struct sliding_mul_ch_ops
    : detail::one_sided_ops<Outputs * Channels, Channels, Points,
                            detail::sliding_steps{CoeffStep, DataStepX, DataStepY}, Coeff, Data, Tag> {
  static_assert(detail::is_aie_ml || Outputs == 0, "only AIE-ML has sliding multiplications by channel");
};

// `name` multiplies and `accumulating_name` adds to an accumulator. Both pass the data, in any of its forms, to
// `slide`.
#define ESPALIER_SYMMETRIC_MEMBERS(self, name, accumulating_name, antisymmetric)                      \
  template <VectorOrOp C, class... Rest>                                                              \
  ESPALIER_INLINE static auto name(const C& coeff, unsigned coeff_start, const Rest&... rest) {       \
    return slide<antisymmetric>(self::nothing, coeff, coeff_start, rest...);                          \
  }                                                                                                   \
  template <AccumOrOp Acc, VectorOrOp C, class... Rest>                                               \
  ESPALIER_INLINE static auto accumulating_name(const Acc& acc, const C& coeff, unsigned coeff_start, \
                                                const Rest&... rest) {                                \
    return slide<antisymmetric>(acc, coeff, coeff_start, rest...);                                    \
  }

/// Each coefficient weighs the sum, or the difference, of a sample from the left and one from the right. The data is
/// `(data, start)`, `(data, left_start, right_start)` or `(left, left_start, right, right_start)`.
template <unsigned Lanes, unsigned Points, int CoeffStep, int DataStepX, int DataStepY, class Coeff, class Data,
          class Tag = accauto>
struct sliding_mul_sym_ops : detail::sliding_ops_base<Lanes, Points, Coeff, Data, Tag> {
  static_assert(detail::is_aie1 || Lanes == 0, "only AIE1 has symmetric multiplications");

  ESPALIER_SYMMETRIC_MEMBERS(sliding_mul_sym_ops, mul_sym, mac_sym, false)
  ESPALIER_SYMMETRIC_MEMBERS(sliding_mul_sym_ops, mul_antisym, mac_antisym, true)

 private:
  template <bool Anti, class Start, class C, VectorOrOp D>
  ESPALIER_INLINE static auto slide(const Start& start, const C& coeff, unsigned coeff_start, const D& left,
                                    unsigned left_start, const D& right, unsigned right_start) {
    constexpr detail::sliding_steps steps{CoeffStep, DataStepX, DataStepY};
    constexpr unsigned weights = detail::symmetric_weights<Lanes, Points, Coeff, Data>();
    using Body = detail::symmetric_body<Lanes, Points, steps, detail::form_of<false, Start, C, D>, Anti, weights>;
    return sliding_mul_sym_ops::template run<weights>(Body{}, start, coeff, coeff_start, left, left_start, right,
                                                      right_start);
  }

  template <bool Anti, class Start, class C, VectorOrOp D>
  ESPALIER_INLINE static auto slide(const Start& start, const C& coeff, unsigned coeff_start, const D& data,
                                    unsigned left_start, unsigned right_start) {
    return slide<Anti>(start, coeff, coeff_start, data, left_start, data, right_start);
  }

  template <bool Anti, class Start, class C, VectorOrOp D>
  ESPALIER_INLINE static auto slide(const Start& start, const C& coeff, unsigned coeff_start, const D& data,
                                    unsigned data_start) {
    // With a step of 2 an odd filter is a half-band one, whose centre lies between its two innermost samples.
    constexpr int reach = (Points % 2 == 1 && Points > 1 ? int(Points) - DataStepX : int(Points) - 1) * DataStepX;
    return slide<Anti>(start, coeff, coeff_start, data, data_start, data, data_start + reach);
  }
};

/// For half-band filters: symmetric sums in the lower lanes, and the centre samples, shifted up, in the upper ones.
/// The data is `(data, start, shift)` or `(left, left_start, right, right_start, shift)`.
template <unsigned Lanes, unsigned Points, int CoeffStep, int DataStep, class Coeff, class Data, class Tag = accauto>
struct sliding_mul_sym_uct_ops : detail::sliding_ops_base<Lanes, Points, Coeff, Data, Tag> {
  static_assert(detail::is_aie1 && Points % 2 == 0, "sliding_mul_sym_uct needs AIE1 and an even number of points");

  ESPALIER_SYMMETRIC_MEMBERS(sliding_mul_sym_uct_ops, mul_sym_uct, mac_sym_uct, false)
  ESPALIER_SYMMETRIC_MEMBERS(sliding_mul_sym_uct_ops, mul_antisym_uct, mac_antisym_uct, true)

 private:
  template <bool Anti, class Start, class C, VectorOrOp D>
  ESPALIER_INLINE static auto slide(const Start& start, const C& coeff, unsigned coeff_start, const D& left,
                                    unsigned left_start, const D& right, unsigned right_start, unsigned shift) {
    constexpr detail::sliding_steps steps{CoeffStep, DataStep, DataStep};
    using Body = detail::centre_tap_body<Lanes, Points, steps, detail::form_of<false, Start, C, D>, Anti>;
    return sliding_mul_sym_uct_ops::template run<(Points + 2) / 4>(Body{}, start, coeff, coeff_start, left, left_start,
                                                                   right, right_start, shift);
  }

  template <bool Anti, class Start, class C, VectorOrOp D>
  ESPALIER_INLINE static auto slide(const Start& start, const C& coeff, unsigned coeff_start, const D& data,
                                    unsigned data_start, unsigned shift) {
    return slide<Anti>(start, coeff, coeff_start, data, data_start, data, data_start + (Points - 1) * DataStep, shift);
  }
};
#undef ESPALIER_SYMMETRIC_MEMBERS

// The forms with one data step: along the points (x), along the lanes (y), or both.
#define ESPALIER_ONE_STEP_OPS(axes, step_x, step_y)                                                                 \
  template <unsigned Lanes, unsigned Points, int CoeffStep, int Step, class Coeff, class Data, class Tag = accauto> \
  using sliding_mul_##axes##_ops = sliding_mul_ops<Lanes, Points, CoeffStep, step_x, step_y, Coeff, Data, Tag>;     \
  template <unsigned Lanes, unsigned Points, int CoeffStep, int Step, class Coeff, class Data, class Tag = accauto> \
  using sliding_mul_sym_##axes##_ops =                                                                              \
      sliding_mul_sym_ops<Lanes, Points, CoeffStep, step_x, step_y, Coeff, Data, Tag>;                              \
  template <unsigned Outputs, unsigned Channels, unsigned Points, int CoeffStep, int Step, class Coeff, class Data, \
            class Tag = accauto>                                                                                    \
  using sliding_mul_ch_##axes##_ops =                                                                               \
      sliding_mul_ch_ops<Outputs, Channels, Points, CoeffStep, step_x, step_y, Coeff, Data, Tag>;
ESPALIER_ONE_STEP_OPS(x, Step, 1)
ESPALIER_ONE_STEP_OPS(y, 1, Step)
ESPALIER_ONE_STEP_OPS(xy, Step, Step)
#undef ESPALIER_ONE_STEP_OPS

// The free functions. The third and fourth are the older spelling, with the first coefficient as a template argument.
#define ESPALIER_SLIDING_FUNCTIONS(ops, suffix)                                                                        \
  template <unsigned Lanes, unsigned Points, int CoeffStep = 1, int StepX = 1, int StepY = StepX,                      \
            AccumElemBaseType Tag = accauto, VectorOrOp C, VectorOrOp D, class... Rest>                                \
  ESPALIER_INLINE auto sliding_mul##suffix(const C& coeff, unsigned coeff_start, const D& data, const Rest&... rest) { \
    using Ops = ops<Lanes, Points, CoeffStep, StepX, StepY, detail::lane_t<C>, detail::lane_t<D>, Tag>;                \
    return Ops::mul##suffix(coeff, coeff_start, data, rest...);                                                        \
  }                                                                                                                    \
  template <unsigned Lanes, unsigned Points, int CoeffStep = 1, int StepX = 1, int StepY = StepX, AccumOrOp Acc,       \
            VectorOrOp C, VectorOrOp D, class... Rest>                                                                 \
  ESPALIER_INLINE auto sliding_mac##suffix(const Acc& acc, const C& coeff, unsigned coeff_start, const D& data,        \
                                           const Rest&... rest) {                                                      \
    using Ops =                                                                                                        \
        ops<Lanes, Points, CoeffStep, StepX, StepY, detail::lane_t<C>, detail::lane_t<D>, detail::lane_t<Acc>>;        \
    return Ops::mac##suffix(acc, coeff, coeff_start, data, rest...);                                                   \
  }                                                                                                                    \
  template <unsigned Lanes, unsigned Points, int CoeffStart = 0, int CoeffStep = 1, int Step = 1,                      \
            AccumElemBaseType Tag = accauto, VectorOrOp C, VectorOrOp D, class... Rest>                                \
  ESPALIER_INLINE auto sliding_mul##suffix(const C& coeff, const D& data, const Rest&... rest) {                       \
    return sliding_mul##suffix<Lanes, Points, CoeffStep, Step, Step, Tag>(coeff, CoeffStart, data, rest...);           \
  }                                                                                                                    \
  template <unsigned Lanes, unsigned Points, int CoeffStart = 0, int CoeffStep = 1, int Step = 1, AccumOrOp Acc,       \
            VectorOrOp C, VectorOrOp D, class... Rest>                                                                 \
  ESPALIER_INLINE auto sliding_mac##suffix(const Acc& acc, const C& coeff, const D& data, const Rest&... rest) {       \
    return sliding_mac##suffix<Lanes, Points, CoeffStep, Step, Step>(acc, coeff, CoeffStart, data, rest...);           \
  }
ESPALIER_SLIDING_FUNCTIONS(sliding_mul_ops, )
ESPALIER_SLIDING_FUNCTIONS(sliding_mul_sym_ops, _sym)
ESPALIER_SLIDING_FUNCTIONS(sliding_mul_sym_ops, _antisym)
#undef ESPALIER_SLIDING_FUNCTIONS

#define ESPALIER_CENTRE_TAP_FUNCTIONS(suffix)                                                                          \
  template <unsigned Lanes, unsigned Points, int CoeffStep = 1, int Step = 1, AccumElemBaseType Tag = accauto,         \
            VectorOrOp C, VectorOrOp D, class... Rest>                                                                 \
  ESPALIER_INLINE auto sliding_mul##suffix(const C& coeff, unsigned coeff_start, const D& data, const Rest&... rest) { \
    using Ops = sliding_mul_sym_uct_ops<Lanes, Points, CoeffStep, Step, detail::lane_t<C>, detail::lane_t<D>, Tag>;    \
    return Ops::mul##suffix(coeff, coeff_start, data, rest...);                                                        \
  }                                                                                                                    \
  template <unsigned Lanes, unsigned Points, int CoeffStep = 1, int Step = 1, AccumOrOp Acc, VectorOrOp C,             \
            VectorOrOp D, class... Rest>                                                                               \
  ESPALIER_INLINE auto sliding_mac##suffix(const Acc& acc, const C& coeff, unsigned coeff_start, const D& data,        \
                                           const Rest&... rest) {                                                      \
    using Ops = sliding_mul_sym_uct_ops<Lanes, Points, CoeffStep, Step, detail::lane_t<C>, detail::lane_t<D>,          \
                                        detail::lane_t<Acc>>;                                                          \
    return Ops::mac##suffix(acc, coeff, coeff_start, data, rest...);                                                   \
  }
ESPALIER_CENTRE_TAP_FUNCTIONS(_sym_uct)
ESPALIER_CENTRE_TAP_FUNCTIONS(_antisym_uct)
#undef ESPALIER_CENTRE_TAP_FUNCTIONS

template <unsigned Outputs, unsigned Channels, unsigned Points, int CoeffStep = 1, int StepX = 1, int StepY = StepX,
          AccumElemBaseType Tag = accauto, VectorOrOp C, VectorOrOp D>
ESPALIER_INLINE auto sliding_mul_ch(const C& coeff, unsigned coeff_start, const D& data, unsigned data_start) {
  using Ops =
      sliding_mul_ch_ops<Outputs, Channels, Points, CoeffStep, StepX, StepY, detail::lane_t<C>, detail::lane_t<D>, Tag>;
  return Ops::mul(coeff, coeff_start, data, data_start);
}

template <unsigned Outputs, unsigned Channels, unsigned Points, int CoeffStep = 1, int StepX = 1, int StepY = StepX,
          AccumOrOp Acc, VectorOrOp C, VectorOrOp D>
ESPALIER_INLINE auto sliding_mac_ch(const Acc& acc, const C& coeff, unsigned coeff_start, const D& data,
                                    unsigned data_start) {
  using Ops = sliding_mul_ch_ops<Outputs, Channels, Points, CoeffStep, StepX, StepY, detail::lane_t<C>,
                                 detail::lane_t<D>, detail::lane_t<Acc>>;
  return Ops::mac(acc, coeff, coeff_start, data, data_start);
}

}  // namespace aie
