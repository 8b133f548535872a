// The same arithmetic as plain loops, in the orders that g++ vectorises best. Prints the checksum of the last pass.
#include <stdio.h>
#include <string.h>

#include <algorithm>

#include "workloads.h"

#if WORKLOAD == MATRIX

/// By column, and widened: the form that becomes the host's dot-product instructions.
static int16_t right[side][side];

/// Where an element lies in a matrix that is stored in tiles of `height` by 8.
static int tiled(int row, int column, int height) {
  return (row / height * (side / 8) + column / 8) * height * 8 + row % height * 8 + column % 8;
}

__attribute__((noinline)) static void process(const int8_t* __restrict in, int8_t* __restrict out) {
  for (int row = 0; row < side; ++row) {
    int16_t left[side];
    for (int tile = 0; tile < side; tile += 8) std::copy_n(in + tiled(row, tile, 4), 8, left + tile);
    int8_t results[side];
    for (int column = 0; column < side; ++column) {
      int32_t sum = 0;
      for (int k = 0; k < side; ++k) sum += left[k] * right[column][k];
      results[column] = sum >> fraction_bits;
    }
    for (int tile = 0; tile < side; tile += 8) memcpy(out + tiled(row, tile, 4), results + tile, 8);
  }
}

#else

__attribute__((noinline)) static void process(const Sample* __restrict in, Sample* __restrict out) {
  for (int i = 0; i < block; ++i) {
#if WORKLOAD == FIR
    // The result is bits 15 to 30 of the sum, so 32 bits are enough.
    uint32_t sum = 0;
#else
    float sum = 0;
#endif
#pragma GCC unroll 32
    for (int tap = 0; tap < taps; ++tap) sum += weights.values[tap] * in[i + 1 + tap];
#if WORKLOAD == FIR
    sum >>= fraction_bits;
#endif
    out[i] = sum;
  }
}

#endif

static Sample input[margin_samples + blocks * block], output[blocks * block];

int main() {
  // Before each pass but the first come the last samples of the one before.
  for (int i = 0; i < margin_samples + blocks * block; ++i)
    input[i] = noise((i - margin_samples) & (blocks * block - 1));
#if WORKLOAD == MATRIX
  for (int i = 0; i < side * side; ++i) right[i % side][i / side] = weights.values[tiled(i / side, i % side, 8)];
#endif
  const int passes = setting("PASSES", 100), rounds = setting("ROUNDS", 1);
  for (int pass = 0; pass < passes; ++pass) {
    for (int first = 0; first < blocks * block; first += block) {
      for (int round = 0; round < rounds; ++round) {
        process(input + first, output + first);
        asm volatile("" ::: "memory");
      }
    }
  }
  printf("%u\n", checksum(output));
}
