// Sends PASSES times the same data through one kernel, and writes the checksum of the last pass.
#include "kernel.h"

struct OneKernel : adf::graph {
  adf::kernel worker = adf::kernel::create(process);
  adf::input_gmio in = adf::input_gmio::create("in", 256, 1000);
  adf::output_gmio out = adf::output_gmio::create("out", 256, 1000);

  OneKernel() {
    adf::source(worker) = "kernel.cpp";
    adf::runtime<adf::ratio>(worker) = 0.9;
    adf::connect(in.out[0], worker.in[0]);
    adf::connect(worker.out[0], out.in[0]);
  }
} design;

int main() {
  constexpr size_t bytes = blocks * block * sizeof(Sample);
  auto* input = static_cast<Sample*>(adf::GMIO::malloc(bytes));
  auto* output = static_cast<Sample*>(adf::GMIO::malloc(bytes));
  for (int i = 0; i < blocks * block; ++i) input[i] = noise(i);
  design.init();
  design.run(PASSES * blocks);
  for (int pass = 0; pass < PASSES; ++pass) {
    design.in.gm2aie_nb(input, bytes);
    design.out.aie2gm(output, bytes);
  }
  design.end();
  FILE* file = fopen(CHECKSUM_FILE, "w");
  fprintf(file, "%u\n", checksum(output));
  return fclose(file);
}
