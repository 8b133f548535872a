#include <aie_api/aie.hpp>
#include <aie_api/aie_adf.hpp>

#include "kernels.h"

void limit(block_input &in, block_output &out, int32 ceiling) {
  constexpr unsigned lanes = 32;
  auto source = aie::begin_vector<lanes>(in);
  auto result = aie::begin_vector<lanes>(out);
  for (unsigned step = 0; step < block_samples / lanes; ++step) chess_prepare_for_pipelining {
    *result++ = aie::max(aie::min(*source++, int16(ceiling)), int16(-ceiling));
  }
}
