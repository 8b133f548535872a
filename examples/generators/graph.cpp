// Doubles blocks of samples. Its PLIOs have no files, so each waits for a traffic generator of its name.
#include <adf.h>

void twice(adf::input_buffer<int32>& in, adf::output_buffer<int32>& out);

class Doubler : public adf::graph {
 public:
  adf::input_plio in = adf::input_plio::create("samples", adf::plio_32_bits);
  adf::output_plio out = adf::output_plio::create("doubled", adf::plio_32_bits);
  adf::kernel stage = adf::kernel::create(twice);

  Doubler() {
    adf::source(stage) = "twice.cpp";
    adf::runtime<adf::ratio>(stage) = 0.9;
    adf::connect(in.out[0], stage.in[0]);
    adf::connect(stage.out[0], out.in[0]);
    adf::dimensions(stage.in[0]) = {32};
    adf::dimensions(stage.out[0]) = {32};
  }
};

Doubler doubler;

int main() {
  doubler.init();
  doubler.run();  // Until the generator leaves.
  doubler.end();
}
