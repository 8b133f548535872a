#include <aie_api/aie.hpp>
#include <aie_api/aie_adf.hpp>

#include "kernels.h"

void LowPass::filter(filter_input &in, block_output &out) {
  constexpr unsigned lanes = 16;
  const auto coefficients = aie::load_v<tap_count>(taps);
  auto source = aie::begin_vector<lanes>(in);
  auto result = aie::begin_vector<lanes>(out);

  aie::vector<int16, lanes> earlier = *source++;
  for (unsigned step = 0; step < block_samples / lanes; ++step) chess_prepare_for_pipelining {
    const aie::vector<int16, lanes> later = *source++;
    const auto sums = aie::sliding_mul<lanes, tap_count>(coefficients, 0, aie::concat(earlier, later), 1);
    *result++ = sums.to_vector<int16>(tap_fraction_bits);
    earlier = later;
  }
}
