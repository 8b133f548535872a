// Two HLS kernels that move samples between memory and a stream.
#include <ap_axi_sdata.h>
#include <hls_stream.h>

using Sample = ap_axis<32, 0, 0, 0>;

extern "C" void feed(const int* memory, hls::stream<Sample>& out, int count) {
  for (int index = 0; index < count; index++) {
#pragma HLS PIPELINE II = 1
    Sample sample;
    sample.data = memory[index];
    sample.last = index == count - 1;
    out.write(sample);
  }
}

extern "C" void collect(int* memory, hls::stream<Sample>& in, int count) {
  for (int index = 0; index < count; index++) {
#pragma HLS PIPELINE II = 1
    memory[index] = in.read().data;
  }
}
