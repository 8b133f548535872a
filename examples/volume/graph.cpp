#include <adf.h>

#include "volume.h"

struct Player : adf::graph {
  adf::input_plio in = adf::input_plio::create("in", adf::plio_128_bits, "in.txt");
  adf::output_plio out = adf::output_plio::create("out", adf::plio_128_bits, "out.txt");
  adf::kernel stage = adf::kernel::create(volume);

  Player() {
    adf::source(stage) = "volume.cpp";
    adf::runtime<adf::ratio>(stage) = 0.9;
    adf::connect(in.out[0], stage.in[0]);
    adf::connect(stage.out[0], out.in[0]);
  }
} player;

int main() {
  player.init();
  player.run(16);
  player.end();
}
