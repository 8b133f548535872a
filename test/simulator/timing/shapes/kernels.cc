#include "kernels.h"

#include <aie_api/aie.hpp>
#include <bit>

template <class T>
constexpr bool is_float = std::is_same_v<T, float> || std::is_same_v<T, cfloat>;

template <class Data, class Tap, unsigned Taps>
void fir(Input<Data, 256, Taps>& in, Output<Data, 256>& out) {
  constexpr unsigned load = 32 / sizeof(Data), tap_load = 32 / sizeof(Tap);
  constexpr unsigned lanes = __AIE_ARCH__ == 10 ? load : 16;
  using Sliding = aie::sliding_mul_ops<lanes, 4, 1, 1, 1, Tap, Data>;
  alignas(32) static Tap taps[Taps];
  const Data* __restrict samples = in.data();
  Data* __restrict results = out.data();
  for (unsigned first = 0; first < 256; first += lanes) chess_prepare_for_pipelining {
      aie::vector<Data, 4 * load> window;
      decltype(Sliding::mul(aie::load_v<tap_load>(taps), 0, window, 0)) sum;
      unsigned loaded = 0;
      // As in the library, the taps are loaded again for each output, which leaves the registers to the samples.
      const Tap* again = chess_copy(+taps);
#pragma unroll
      for (unsigned tap = 0; tap < Taps; tap += 4) {
#pragma unroll
        for (; loaded < tap + lanes + 3; loaded += load)
          window.insert(loaded / load % 4, aie::load_v<load>(samples + first + loaded));
        const auto some = aie::load_v<tap_load>(again + tap / tap_load * tap_load);
        sum = tap == 0 ? Sliding::mul(some, 0, window, 0)
                       : Sliding::mac(sum, some, tap % tap_load, window, tap % (4 * load));
      }
      aie::store_v(results + first, sum.template to_vector<Data>());
    }
}

template <class Data>
using Twiddle = std::conditional_t<is_float<Data>, cfloat, cint16>;
template <class Data>
using Between = std::conditional_t<is_float<Data>, cfloat, cint32>;

// The stages from that of `Run` transforms on, of radix 4 where the device has it.
template <unsigned Points, unsigned Run, class From, class To>
void stages(const From* from, const Twiddle<To>* twiddles, Between<To>* spare, Between<To>* other, To* to) {
  constexpr unsigned radix = is_float<To> || std::countr_zero(Run) % 2 == 1 ? 2 : 4;
  const auto stage = [&](auto* into) {
    if constexpr (is_float<To>) {
      aie::fft_dit_r2_stage<Run / 2>(from, twiddles, Points, false, into);
    } else if constexpr (radix == 2) {
      aie::fft_dit_r2_stage<Run / 2>(from, twiddles, Points, 15, 15, false, into);
    } else {
      aie::fft_dit_r4_stage<Run / 4>(from, twiddles, twiddles + Points / 4, twiddles + Points / 2, Points, 15, 15,
                                     false, into);
    }
  };
  if constexpr (Run == radix) {
    stage(to);
  } else {
    stage(spare);
    stages<Points, Run / radix>(spare, twiddles, other, spare, to);
  }
}

template <class Data, unsigned Points>
void fft(Input<Data, Points>& in, Output<Data, Points>& out) {
  alignas(32) static Twiddle<Data> twiddles[Points];
  alignas(32) static Between<Data> spare[2][Points];
  stages<Points, Points>(in.data(), twiddles, spare[0], spare[1], out.data());
}
