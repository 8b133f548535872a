// A low-pass filter and a limiter on two tiles. `main` checks their samples against plain C++.
//
//     espalier sim examples/adf/graph.cpp
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <vector>

#include "kernels.h"

const std::vector<int16> taps = {-120, -260, -180, 560, 2080, 3900, 4980, 5420,
                                 5420, 4980, 3900, 2080, 560, -180, -260, -120};

class Conditioner : public adf::graph {
public:
  adf::input_gmio in = adf::input_gmio::create("in", 64, 1000);
  adf::output_gmio out = adf::output_gmio::create("out", 64, 1000);
  adf::output_plio monitor = adf::output_plio::create("monitor", adf::plio_64_bits, "monitor.txt");
  adf::input_port ceiling;

  Conditioner() {
    adf::kernel filter = adf::kernel::create_object<LowPass>(taps);
    adf::source(filter) = "low_pass.cpp";
    adf::runtime<adf::ratio>(filter) = 0.9;

    adf::kernel limiter = adf::kernel::create(limit);
    adf::source(limiter) = "limit.cpp";
    adf::runtime<adf::ratio>(limiter) = 0.9;

    adf::connect(in.out[0], filter.in[0]);
    adf::connect(filter.out[0], limiter.in[0]);
    adf::connect<adf::parameter>(ceiling, adf::async(limiter.in[1]));
    adf::connect(limiter.out[0], out.in[0]);
    adf::connect(limiter.out[0], monitor.in[0]);
  }
};

Conditioner conditioner;

#if defined(__AIESIM__) || defined(__X86SIM__)
constexpr int blocks = 16;
constexpr int sample_count = blocks * block_samples;
constexpr int ceiling = 7000;

int16 expected_sample(const int16 *input, int index) {
  int64_t sum = 0;
  for (int tap = 0; tap < int(tap_count); ++tap) {
    const int source = index - int(tap_count) + 1 + tap;
    if (source >= 0) sum += taps[tap] * input[source];
  }
  return std::clamp<int64_t>(sum >> tap_fraction_bits, -ceiling, ceiling);
}

int main() {
  constexpr size_t bytes = sample_count * sizeof(int16);
  auto *input = static_cast<int16 *>(adf::GMIO::malloc(bytes));
  auto *output = static_cast<int16 *>(adf::GMIO::malloc(bytes));
  for (int index = 0; index < sample_count; ++index) {
    input[index] = 9000 * std::sin(0.05 * index) + 4000 * std::sin(2.1 * index);
  }

  conditioner.init();
  conditioner.update(conditioner.ceiling, ceiling);
  conditioner.run(blocks);
  conditioner.in.gm2aie_nb(input, bytes);
  conditioner.out.aie2gm(output, bytes);
  conditioner.end();

  int wrong = 0;
  for (int index = 0; index < sample_count; ++index) wrong += output[index] != expected_sample(input, index);
  std::printf("%d of %d samples match the scalar model\n", sample_count - wrong, sample_count);
  adf::GMIO::free(input);
  adf::GMIO::free(output);
  return wrong != 0;
}
#endif
