// A running total of int32 samples. It runs until its input is used up.
#include <adf.h>

void accumulate(input_stream<int32> *in, output_stream<int32> *out);

struct Totals : adf::graph {
  adf::input_plio in = adf::input_plio::create("in", adf::plio_32_bits, "in.txt");
  adf::output_plio out = adf::output_plio::create("out", adf::plio_32_bits, "out.txt");
  adf::kernel sum = adf::kernel::create(accumulate);

  Totals() {
    adf::source(sum) = "accumulate.cpp";
    adf::runtime<adf::ratio>(sum) = 0.9;
    adf::connect(in.out[0], sum.in[0]);
    adf::connect(sum.out[0], out.in[0]);
  }
} totals;

int main() {
  totals.init();
  totals.run();
  totals.wait();
  totals.end();
}
