#include <aie_api/aie.hpp>
#include <aie_api/aie_adf.hpp>

#include "volume.h"

void volume(Input& __restrict in, Output& __restrict out) {
  constexpr unsigned lanes = 16;
  auto source = aie::begin_vector<lanes>(in);
  auto result = aie::begin_vector<lanes>(out);
  for (unsigned i = 0; i < samples / lanes; ++i) *result++ = aie::mul(*source++, gain).to_vector<int16>(8);
}
