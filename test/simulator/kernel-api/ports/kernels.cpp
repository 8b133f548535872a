#include "kernels.h"

#include <aie_api/aie.hpp>
#include <aie_api/aie_adf.hpp>

/// Three times each sample, less the one 16 before it. The ring wraps from the new data to the margin.
void difference(Recent& in, output_cascade<acc48>* out) {
  auto ring = aie::cbegin_vector_random_circular<16>(in);
  const auto now = *++ring;
  out << aie::sub(aie::mul(now, int16(3)), *++ring);
}

/// Leaves out the `template` keyword, as many kernels do.
template <unsigned Lanes>
void halve(input_cascade<acc48>* in, output_stream<int16>* out) {
  aie::set_rounding(aie::rounding_mode::ceil);
  aie::accum<acc48, Lanes> sums;
  in >> sums;
  out << sums.to_vector<int16>(1).extract<8>(0) << aie::tlast(sums.extract<8>(1).to_vector<int16>(1), true);
}

/// Its tile still rounds down. Stores the second half of each block first, and zeros that half unless it had TLAST.
void quarter(input_stream<int16>* in, output_window<int16>* out) {
  const aie::vector<int16, 8> first = readincr_v<8>(in);
  aie::vector<int16, 8> second;
  bool last = false;
  in >> aie::tlast(second, last);
  window_incr_v<8>(out, 1);
  // A vector goes to the aligned address below the cursor.
  window_incr(out, 3);
  window_writeincr(out, first >> 2);
  window_decr(out, 3);
  window_write(out, last ? second >> 2 : aie::zeros<int16, 8>());
}
