// The three workloads as an AI Engine engineer would write them.
#include "kernel.h"

#include <aie_api/aie.hpp>
#include <aie_api/aie_adf.hpp>

#if WORKLOAD == FIR

static void work(Input& in, Output& out) {
  const aie::vector<int16, 16> early = aie::load_v<16>(weights.values), late = aie::load_v<16>(weights.values + 16);
  auto samples = aie::begin_vector<16>(in);
  auto results = aie::begin_vector<16>(out);
  aie::vector<int16, 64> history;
  history.insert(0, *samples++);
  history.insert(1, *samples++);
  for (int i = 0; i < block / 64; ++i) chess_prepare_for_pipelining {
    aie::unroll_times<4>([&](unsigned quarter) __attribute__((always_inline)) {
      history.insert((quarter + 2) % 4, *samples++);
      auto acc = aie::sliding_mul<16, 16>(early, 0, history, 16 * quarter + 1);
      acc = aie::sliding_mac<16, 16>(acc, late, 0, history, 16 * quarter + 17);
      *results++ = acc.to_vector<int16>(fraction_bits);
    });
  }
}

#elif WORKLOAD == MATRIX

// The matrices lie in tiles of 4x8, 8x8 and 4x8.
static void work(Input& in, Output& out) {
  using Product = aie::mmul<4, 8, 8, int8, int8>;
  constexpr int tiles = side / 8;
  for (int row = 0; row < side / 4; row += 2) {
    for (int column = 0; column < tiles; column += 2) {
      const int8* a = in.data() + row * tiles * Product::size_A;
      const int8* b = weights.values + column * Product::size_B;
      Product c00, c01, c10, c11;
      for (int k = 0; k < tiles; ++k) chess_prepare_for_pipelining {
        const auto a0 = aie::load_v<Product::size_A>(a), a1 = aie::load_v<Product::size_A>(a + tiles * Product::size_A);
        const auto b0 = aie::load_v<Product::size_B>(b), b1 = aie::load_v<Product::size_B>(b + Product::size_B);
        c00.mac(a0, b0);
        c01.mac(a0, b1);
        c10.mac(a1, b0);
        c11.mac(a1, b1);
        a += Product::size_A;
        b += tiles * Product::size_B;
      }
      int8* c = out.data() + (row * tiles + column) * Product::size_C;
      aie::store_v(c, c00.to_vector<int8>(fraction_bits));
      aie::store_v(c + Product::size_C, c01.to_vector<int8>(fraction_bits));
      aie::store_v(c + tiles * Product::size_C, c10.to_vector<int8>(fraction_bits));
      aie::store_v(c + (tiles + 1) * Product::size_C, c11.to_vector<int8>(fraction_bits));
    }
  }
}

#else

static void work(Input& in, Output& out) {
  auto results = aie::begin_vector<8>(out);
  for (int i = 0; i < block; i += 8) chess_prepare_for_pipelining {
    const float* samples = in.data() + i;
    auto acc = aie::zeros<accfloat, 8>();
    for (int tap = 0; tap < taps; tap += 8) chess_flatten_loop {
      acc = aie::sliding_mac<8, 8>(acc, aie::load_v<8>(weights.values + tap), 0, aie::load_v<16>(samples + tap), 1);
    }
    *results++ = acc.to_vector<float>();
  }
}

#endif

void process(Input& in, Output& out, int rounds) {
  for (int round = 0; round < rounds; ++round) work(in, out);
}
