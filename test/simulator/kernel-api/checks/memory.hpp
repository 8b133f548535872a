// Loads, iterators, streams over memory, and tables. Most cases are the manual's own examples.
#pragma once

#include "model.hpp"

alignas(256) inline int16 ramp[2048];

inline void check_iterators() {
  EXPECT(aie::load_unaligned_v<16>(ramp + 3), 3 + i);
  EXPECT(aie::load_floor_v<16>(ramp + 19), 16 + i);
  // The address is rounded down, with one warning however often it happens.
  for (int offset : {25, 26}) EXPECT(aie::load_v<16>(ramp + offset), (aie::arch::is(aie::arch::AIE) ? 24 : 16) + i);

  auto linear = aie::cbegin_vector<16>(ramp) + 2;
  EXPECT(*linear--, 32 + i);
  EXPECT(linear[3], 64 + i);
  auto ring = aie::begin_vector_random_circular<8, 24>(ramp);
  ring -= 4;
  EXPECT(*ring++, 16 + i);
  EXPECT(*ring, i);
  auto scalars = aie::begin_circular(ramp + 5, 3);
  auto pattern = aie::begin_pattern<4>(ramp, 2, -1, 2, 1);
  for (int i = 0; i < 16; ++i) CHECK(*scalars++ == 5 + i % 3 && *pattern++ == (i & 12) + "\0\2\1\3"[i % 4]);

  alignas(aie::vector_decl_align) int16 copy[48] = {};
  aie::vector<int16, 16> a, b;
  aie::unaligned_vector_input_buffer_stream<int16, 16>(ramp + 1) >> a >> b;
  aie::vector_output_buffer_stream<int16, 16>(copy) << b << a;
  auto odd = aie::begin_unaligned_vector<8>(copy + 33);
  *odd = *odd + aie::load_v<8>(ramp);
  EXPECT(aie::load_v<32>(copy), (i + 16) % 32 + 1);
  EXPECT(aie::load_v<16>(copy + 32), i >= 1 && i <= 8 ? i - 1 : 0);

  int trace = 0;
  aie::unroll_for<int, 7, 0, -3>([&](auto i) { trace = trace * 10 + std::integral_constant<int, i>(); });
  aie::unroll_times_2d<2, 2>([&](unsigned y, unsigned x) { trace = trace * 10 + 2 * y + x; });
  CHECK(trace == 7410123);
}

#if __AIE_ARCH__ == 20
inline void check_tensor_streams() {
  using aie::tensor_dim;
  auto by_size = aie::make_tensor_buffer_stream(
      ramp, aie::make_tensor_descriptor<int16, 32>(tensor_dim(2u, 4), tensor_dim(2u, 2), tensor_dim(2u, 1)));
  auto native = aie::make_tensor_buffer_stream(
      ramp, aie::make_tensor_descriptor_from_native<int16, 32>(aie::dim_3d(1u, 1, 1u, 1, 1)));
  for (int block = 0; block < 8; ++block) EXPECT(by_size.pop() + native.pop(), 2 * (32 * block + i));

  const auto layout = aie::make_tensor_descriptor<int16, 32>(tensor_dim(2u, 4), tensor_dim(2u, 0), tensor_dim(6u, 8),
                                                             tensor_dim(4u, 1));
  auto outer = aie::make_restrict_tensor_buffer_stream(ramp, layout);
  for (int step = 0; step < 24; ++step) {
    auto inner = outer.pop();
    for (int last = 0; last < 4; ++last) EXPECT(inner.pop(), 32 * (step / 12 * 4 + step % 6 * 8 + last) + i);
  }
}

inline void check_sparse() {
  alignas(aie::vector_decl_align)
      const int8 packed[] = {3, 0, 16, 0, 0, 0, 0, 0, 1, 2, 3, 0, 17, 1, 0, 0, 0, 0, 0, -128, 4, 5, 6, 7};
  int8 by_column[8][16] = {};
  by_column[0][0] = 1, by_column[0][1] = 2, by_column[1][4] = 3;
  by_column[4][0] = 4, by_column[4][4] = 5, by_column[4][8] = 6, by_column[7][15] = 7;
  const auto a = random_vector<int8, 64>();
  const Lanes x = lanes(a);
  aie::mmul<4, 16, 8, int8> product;
  product.mul(a, aie::sparse_vector_input_buffer_stream<int8, 128>(packed).pop());
  EXPECT(product.to_accum(), SUM(k, 16, x[i / 8 * 16 + k].re * by_column[i % 8][k]));
}

inline void check_tables() {
  alignas(aie::vector_decl_align)
      const int32 values[] = {10, 11, 12, 13, 10, 11, 12, 13, 14, 15, 16, 17, 14, 15, 16, 17};
  const aie::lut<4, int32> table(8, values, values);
  const auto input = aie::load_v<16>(ramp) - int16(6);
  EXPECT((aie::parallel_lookup<int16, aie::lut<4, int32>>(table, 0, 4).fetch(input)), 10 + std::clamp(i - 2, 0, 7));
  EXPECT((aie::parallel_lookup<int16, aie::lut<4, int32>, aie::lut_oor_policy::truncate>(table, 1).fetch(input)),
         10 + (i / 2 + 5) % 8);

  alignas(aie::vector_decl_align) const int16 lines[] = {2, 100, -3, 200, 0, 0, 0, 0, 2, 100, -3, 200, 0, 0, 0, 0};
  const aie::linear_approx<int16, aie::lut<4, int16>> approximation({4, lines, lines}, 3, 0, 1);
  EXPECT(approximation.compute(aie::load_v<16>(ramp)), i < 8 ? 2 * i + 200 : -3 * (i - 8) + 400);
  // Below the table, the unsigned address wraps to the last line, unless it saturates to the first.
  EXPECT(approximation.compute(aie::broadcast<int16, 16>(-7)), 0);
  aie::set_saturation(aie::saturation_mode::saturate);
  EXPECT(approximation.compute(aie::broadcast<int16, 16>(-7)), 202);
  aie::set_saturation(aie::saturation_mode::none);

  // Steps of a quarter from -0.5 on. Each line is flat.
  alignas(aie::vector_decl_align) const float flat[] = {0, 1, 0, 2, 0, 1, 0, 2, 0, 3, 0, 4, 0, 3, 0, 4};
  const aie::linear_approx<bfloat16, aie::lut<4, float, bfloat16>> quarters({4, flat, flat}, -2, 2);
  EXPECT(quarters.compute(aie::to_float<bfloat16>(input, 3)), 1 + std::clamp(i / 2 - 1, 0, 3));

  // Input 31 is at address 7.75 of the 8 that an entry spans.
  const aie::parallel_lookup<int16, aie::lut<4, int32>> coarse(table, 5);
  EXPECT(coarse.fetch(aie::broadcast<int16, 16>(31)), 10);
  aie::set_rounding(aie::rounding_mode::conv_even);
  EXPECT(coarse.fetch(aie::broadcast<int16, 16>(31)), 11);
  aie::set_rounding(aie::rounding_mode::floor);
}
#endif

inline void check_memory() {
  for (int i = 0; i < 2048; ++i) ramp[i] = i;
  check_iterators();
#if __AIE_ARCH__ == 20
  check_tensor_streams();
  check_sparse();
  check_tables();
#endif
}
