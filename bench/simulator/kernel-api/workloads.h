// The sizes and data that the AI Engine kernels and the plain loops share. WORKLOAD picks one of the three.
#pragma once

#include <stdint.h>
#include <stdlib.h>

#define FIR 1
#define MATRIX 2
#define FLOAT_FIR 3

#if WORKLOAD == FIR
using Sample = int16_t;
#elif WORKLOAD == MATRIX
using Sample = int8_t;
#else
using Sample = float;
#endif

constexpr int block = WORKLOAD == FLOAT_FIR ? 1024 : WORKLOAD == FIR ? 2048 : 4096;
constexpr int taps = 32;
constexpr int side = 64;
constexpr int margin_samples = WORKLOAD == MATRIX ? 0 : taps;
constexpr int weight_count = WORKLOAD == MATRIX ? side * side : taps;
constexpr int fraction_bits = WORKLOAD == FIR ? 15 : 10;
/// One pass sends this many blocks through.
constexpr int blocks = 256;

constexpr Sample noise(uint32_t index) {
  index = (index ^ index >> 7) * 2654435761u;
  return WORKLOAD == FLOAT_FIR ? Sample(int16_t(index >> 16) / 4096.0f) : Sample(int16_t(index >> 16));
}

struct Weights {
  alignas(64) Sample values[weight_count];

  constexpr Weights() : values() {
    for (int i = 0; i < weight_count; ++i) values[i] = noise(i + 1);
  }
};
inline constexpr Weights weights;

/// From the environment, so that one build serves every length of run.
inline int setting(const char* name, int otherwise) { return getenv(name) ? atoi(getenv(name)) : otherwise; }

inline uint32_t checksum(const Sample* samples) {
  const auto* bytes = reinterpret_cast<const uint8_t*>(samples);
  uint32_t sum = 0;
  for (unsigned i = 0; i < blocks * block * sizeof(Sample); ++i) sum = sum * 31 + bytes[i];
  return sum;
}
