// Sends the same data through one kernel, pass after pass, and writes the checksum of the last pass.
#include "kernel.h"

struct OneKernel : adf::graph {
  adf::kernel worker = adf::kernel::create(process);
  adf::input_gmio in = adf::input_gmio::create("in", 256, 1000);
  adf::output_gmio out = adf::output_gmio::create("out", 256, 1000);
  adf::input_port rounds;

  OneKernel() {
    adf::source(worker) = "kernel.cpp";
    adf::runtime<adf::ratio>(worker) = 0.9;
    adf::connect(in.out[0], worker.in[0]);
    adf::connect(worker.out[0], out.in[0]);
    adf::connect<adf::parameter>(rounds, adf::async(worker.in[1]));
  }
} design;

int main() {
  constexpr size_t bytes = blocks * block * sizeof(Sample);
  auto* input = static_cast<Sample*>(adf::GMIO::malloc(bytes));
  auto* output = static_cast<Sample*>(adf::GMIO::malloc(bytes));
  for (int i = 0; i < blocks * block; ++i) input[i] = noise(i);
  const int passes = setting("PASSES", 100);
  design.init();
  design.update(design.rounds, setting("ROUNDS", 1));
  design.run(passes * blocks);
  for (int pass = 0; pass < passes; ++pass) {
    design.in.gm2aie_nb(input, bytes);
    design.out.aie2gm(output, bytes);
  }
  design.end();
  FILE* file = getenv("CHECKSUM_FILE") ? fopen(getenv("CHECKSUM_FILE"), "w") : stdout;
  fprintf(file, "%u\n", checksum(output));
  return fflush(file);
}
