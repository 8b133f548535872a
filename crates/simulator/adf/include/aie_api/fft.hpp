// Stages of a decimation-in-time FFT. A stage of vectorization V works on V transforms that lie interleaved.
#pragma once

#include <adf/kernel/abi.h>

#include "detail/butterflies.hpp"

namespace espalier::api {

template <unsigned Radix, class Input, class Output, class Twiddle>
constexpr unsigned fft_lanes() {
  if (is_aie_ml) return 8;
  if (Radix == 2 && std::is_same_v<Input, cint16> && std::is_same_v<Twiddle, cint16>) return 8;
  return std::is_same_v<Input, cint32> && std::is_same_v<Output, cint32> && std::is_same_v<Twiddle, cint32> ? 2 : 4;
}

template <class Input, class Output, class Twiddle>
inline constexpr bool device_has_fft =
    is_floating<Input>
        ? is_complex<Input> && std::is_same_v<Input, Output> && std::is_same_v<Input, Twiddle>
        : is_one_of<Input, cint16, cint32> && is_one_of<Output, cint16, cint32> && is_one_of<Twiddle, cint16, cint32>;

template <unsigned Radix, class Input, class Output, class Twiddle>
struct fft_stage {
  static_assert(device_has_fft<Input, Output, Twiddle>,
                "this device has no FFT stage for these input, output and twiddle types");

  static constexpr unsigned radix = Radix;
  static constexpr unsigned out_vector_size = fft_lanes<Radix, Input, Output, Twiddle>();
  static constexpr unsigned num_out_vector = Radix;
  static constexpr unsigned min_point_size = out_vector_size * Radix;
  using input_type = Input;
  using output_type = Output;
  using twiddle_type = Twiddle;
  using Butterflies = butterflies<out_vector_size, Input, Output, Twiddle>;
  using output_data = typename Butterflies::template Outputs<Radix>;

  struct input_data {
    std::array<typename Butterflies::Inputs, Radix> samples;
    std::array<typename Butterflies::Twiddles, Radix - 1> twiddles;
    unsigned vectorization;
  };

  ESPALIER_INLINE static output_data butterflies_of(const input_data& data, fft_scaling scaling) {
    constexpr auto body = [](const auto& samples, const auto& twiddles, unsigned twiddle_shift, unsigned output_shift,
                             bool inverse, unsigned /* vectorization */) {
      return Butterflies{{twiddle_shift, output_shift, inverse}}(samples, twiddles);
    };
    return op<Unit::Butterfly, 0, Radix, out_vector_size, cost::element_of<Input>, cost::element_of<Twiddle>>(
        body, data.samples, data.twiddles, scaling.twiddle_shift, scaling.output_shift, scaling.inverse,
        data.vectorization);
  }

  /// Gives the operands of `out_vector_size` butterflies at a time.
  struct stage_iterator {
    const Input* samples;
    std::array<const Twiddle*, Radix - 1> twiddles;
    unsigned vectorization;
    unsigned butterfly = 0;

    ESPALIER_INLINE input_data operator*() const {
      constexpr auto load_samples = [](const Input* from, unsigned first, unsigned run) {
        const auto place = [&](unsigned index) { return index / run * run * Radix + index % run; };
        if (run % out_vector_size == 0) return from_bytes<typename Butterflies::Inputs>(from + place(first));
        return generate<typename Butterflies::Inputs>([&](unsigned i) { return from[place(first + i)]; });
      };
      constexpr auto load_twiddles = [](const Twiddle* from, unsigned first, unsigned run) {
        if (run % out_vector_size == 0) return aie::broadcast<Twiddle, out_vector_size>(from[first / run]);
        return generate<typename Butterflies::Twiddles>([&](unsigned i) { return from[(first + i) / run]; });
      };
      input_data data;
      data.vectorization = vectorization;
      for_each_constant<Radix>([&](auto q) __aie_inline {
        data.samples[q] = op<Unit::Load>(load_samples, samples + q * vectorization, butterfly, vectorization);
      });
      for_each_constant<twiddles_read>([&](auto q) __aie_inline {
        data.twiddles[q] = op<Unit::Load, 1>(load_twiddles, twiddles[q], butterfly, vectorization);
      });
      return data;
    }

    ESPALIER_INLINE stage_iterator& operator++() {
      butterfly += out_vector_size;
      return *this;
    }

    ESPALIER_INLINE stage_iterator operator++(int) {
      const stage_iterator before = *this;
      ++*this;
      return before;
    }
  };

  static constexpr int block_size(unsigned points) { return points / min_point_size; }

  ESPALIER_INLINE static void run(stage_iterator input, unsigned points, fft_scaling scaling, Output* out, int line) {
    constexpr auto check = [](unsigned points, unsigned vectorization) {
      if (points % min_point_size != 0 || vectorization == 0 || points % (Radix * vectorization) != 0) {
        espalier_fail(
            "an FFT stage's size must be a multiple of its radix times its vectorization, and of its radix times the "
            "device's vector size");
      }
    };
    effect<Unit::Free>(check, points, input.vectorization);
    cost::note_restrict(out);
    cost::note<cost::Note::LoopAhead>();
    for (; input.butterfly < points / Radix; ++input) {
      cost::note<cost::Note::Site>(line);
      cost::note<cost::Note::Pipeline>();
      const output_data results = butterflies_of(*input, scaling);
      for_each_constant<Radix>(
          [&](auto q) __aie_inline { results[q].store(out + q * (points / Radix) + input.butterfly); });
    }
  }

 private:
  static constexpr unsigned twiddles_read = is_aie1 && Radix == 4 ? 2 : Radix - 1;
};

}  // namespace espalier::api

namespace aie {

/// The older interface, in which the kernel writes the loop of a stage.
template <unsigned Vectorization, unsigned Radix, class Input, class Output = Input,
          class Twiddle = std::conditional_t<detail::is_floating<Input>, Input, cint16>>
struct fft_dit : detail::fft_stage<Radix, Input, Output, Twiddle> {
  static_assert(Vectorization > 0,
                "Espalier lacks the fft_dit of release 2021.1, which takes a stage's number in place of its vectorization");
  using Stage = detail::fft_stage<Radix, Input, Output, Twiddle>;

  detail::fft_scaling scaling;

  fft_dit() = default;
  ESPALIER_INLINE fft_dit(unsigned shift_tw, unsigned shift, bool inv) : scaling{shift_tw, shift, inv} {}
  ESPALIER_INLINE explicit fft_dit(bool inv) : scaling{0, 0, inv} {}

  template <class... Twiddles>
  ESPALIER_INLINE typename Stage::stage_iterator begin_stage(const Input* x, const Twiddles*... twiddles) const {
    return {x, {twiddles...}, Vectorization};
  }

  ESPALIER_INLINE auto dit(const typename Stage::input_data& data) const {
    return Stage::butterflies_of(data, scaling);
  }

  template <class... Scaling>
  ESPALIER_INLINE auto dit(const typename Stage::input_data& data, Scaling... settings) const {
    return fft_dit(settings...).dit(data);
  }
};

// Four forms of each radix: with the vectorization as a template argument or not, and with shifts or, for floats,
// without.
#define ESPALIER_LIST(...) __VA_ARGS__
#define ESPALIER_FFT_STAGE(radix, parameters, twiddles)                                                              \
  template <class Input, class Output, class Twiddle>                                                                \
  ESPALIER_INLINE void fft_dit_r##radix##_stage(const Input* x, ESPALIER_LIST parameters, unsigned n,                \
                                                unsigned vectorization, unsigned shift_tw, unsigned shift, bool inv, \
                                                Output* out, int line = __builtin_LINE()) {                          \
    using Stage = detail::fft_stage<radix, Input, Output, Twiddle>;                                                  \
    Stage::run({x, {ESPALIER_LIST twiddles}, vectorization}, n, {shift_tw, shift, inv}, out, line);                  \
  }                                                                                                                  \
  template <class Input, class Output, class Twiddle>                                                                \
  ESPALIER_INLINE void fft_dit_r##radix##_stage(const Input* x, ESPALIER_LIST parameters, unsigned n,                \
                                                unsigned vectorization, bool inv, Output* out,                       \
                                                int line = __builtin_LINE()) {                                       \
    static_assert(detail::is_floating<Input>, "an FFT stage of integers needs its two shifts");                      \
    fft_dit_r##radix##_stage(x, ESPALIER_LIST twiddles, n, vectorization, 0, 0, inv, out, line);                     \
  }                                                                                                                  \
  template <unsigned Vectorization, class Input, class Output, class Twiddle>                                        \
  ESPALIER_INLINE void fft_dit_r##radix##_stage(const Input* x, ESPALIER_LIST parameters, unsigned n,                \
                                                unsigned shift_tw, unsigned shift, bool inv, Output* out,            \
                                                int line = __builtin_LINE()) {                                       \
    fft_dit_r##radix##_stage(x, ESPALIER_LIST twiddles, n, Vectorization, shift_tw, shift, inv, out, line);          \
  }                                                                                                                  \
  template <unsigned Vectorization, class Input, class Output, class Twiddle>                                        \
  ESPALIER_INLINE void fft_dit_r##radix##_stage(const Input* x, ESPALIER_LIST parameters, unsigned n, bool inv,      \
                                                Output* out, int line = __builtin_LINE()) {                          \
    fft_dit_r##radix##_stage(x, ESPALIER_LIST twiddles, n, Vectorization, inv, out, line);                           \
  }
ESPALIER_FFT_STAGE(2, (const Twiddle* tw0), (tw0))
ESPALIER_FFT_STAGE(3, (const Twiddle* tw0, const Twiddle* tw1), (tw0, tw1))
ESPALIER_FFT_STAGE(4, (const Twiddle* tw0, const Twiddle* tw1, const Twiddle* tw2), (tw0, tw1, tw2))
ESPALIER_FFT_STAGE(5, (const Twiddle* tw0, const Twiddle* tw1, const Twiddle* tw2, const Twiddle* tw3),
                   (tw0, tw1, tw2, tw3))
#undef ESPALIER_FFT_STAGE
#undef ESPALIER_LIST

}  // namespace aie
