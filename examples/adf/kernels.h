#pragma once

#include <adf.h>

constexpr unsigned block_samples = 256;
constexpr unsigned tap_count = 16;
constexpr int tap_fraction_bits = 15;

// The margin holds the end of the previous block, which the filter needs for its first samples.
using filter_input = adf::input_buffer<int16, adf::extents<block_samples>, adf::margin<tap_count>>;
using block_input = adf::input_buffer<int16, adf::extents<block_samples>>;
using block_output = adf::output_buffer<int16, adf::extents<block_samples>>;

class LowPass {
public:
  explicit LowPass(const int16 (&taps)[tap_count]) : taps(taps) {}

  void filter(filter_input &in, block_output &out);

  static void registerKernelClass() {
    REGISTER_FUNCTION(LowPass::filter);
    REGISTER_PARAMETER(taps);
  }

private:
  const int16 (&taps)[tap_count];
};

void limit(block_input &in, block_output &out, int32 ceiling);
