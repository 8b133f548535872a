#include "kernels.h"

using namespace adf;

struct Chain : graph {
  kernel steps[3] = {kernel::create(difference), kernel::create(halve<16>), kernel::create(quarter)};
  input_plio in = input_plio::create("in", plio_32_bits, "in.txt");
  output_plio out = output_plio::create("out", plio_32_bits, "out.txt");

  Chain() {
    for (kernel& step : steps) {
      source(step) = "kernels.cpp";
      runtime<ratio>(step) = 0.9;
    }
    connect(in.out[0], steps[0].in[0]);
    connect<cascade>(steps[0].out[0], steps[1].in[0]);
    connect<stream>(steps[1].out[0], steps[2].in[0]);
    connect<window<32>>(steps[2].out[0], out.in[0]);
  }
} chain;

int main() {
  chain.init();
  chain.run(3);
  chain.end();
}
