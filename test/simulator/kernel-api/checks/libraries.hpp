// The names outside the manual that libraries use.
#pragma once

#include <aie_api/aie_adf.hpp>

#include "model.hpp"

inline void check_library_names() {
  alignas(32) int32 cells[32];
  for (int i = 0; i < 32; ++i) cells[i] = i;
  const auto a = aie::load_v<8>(cells), b = aie::load_v<8>(cells + 8);

  static_assert(aie::detail::utils::log2(40) == 5 && aie::detail::utils::ffs(40) == 3);
  static_assert(aie::is_vector_v<aie::vector<int32, 8>> && !aie::is_accum_v<int>);
  EXPECT((aie::filter_odd<aie::vector<int32, 8>>(a)), 2 * i + 1);
  EXPECT((aie::to_fixed<int32, 8>(aie::to_float(a), 1)), 2 * i);
  EXPECT(aie::interleave_butterfly(a, b, 2).second, i / 4 * 4 + 2 + i % 2 + i / 2 % 2 * 8);
  EXPECT(std::get<1>(aie::min_cmp(a, a)), 1);
  EXPECT((aie::mmul_fn<4, 2, 4>(a, b).to_accum()), i / 4 * 2 * (8 + i % 4) + (i / 4 * 2 + 1) * (12 + i % 4));
  EXPECT((*++aie::detail::restrict_vector_iterator<int32, 8, 1>(cells)), 8 + i);

  const aie::span_3d<int32, 2, aie::dynamic_extent, 4> cube(cells, 3);
  CHECK(cube(1, 2, 3) == 23 && cube.size() == 24 && cube.extent(1) == 3);
  adf::input_circular_buffer<int32, adf::extents<16>> ring(cells, 16, 0);
  EXPECT(*(aie::begin_vector_random_circular<8>(ring) + 3), 8 + i);
  cint16 sample{1, 2};
  sample -= 3u;
  RUNTIME_ASSERT(sample.imag == 2, "only the real part changes");
  CHECK(sample.real == -2);

  // A stage whose vectorization is given at run time equals the public one.
  alignas(32) cint32 input[48], expected[48];
  alignas(32) cint16 first[8], second[8];
  for (int i = 0; i < 48; ++i) input[i] = {i * 100, 7 - i};
  for (int i = 0; i < 8; ++i) first[i] = {int16(i * 900), 5000}, second[i] = {-7000, int16(i * 300)};
  aie::fft_dit_r3_stage<8>(input, first, second, 48, 15, 15, false, expected);
  using Stage = aie::detail::fft_dit<4, 0, 3, cint32, cint32, cint16>;
  const Stage stage(15, 15, false);
  EXPECT(stage.dit(*++stage.begin_stage(input, first, second, 8u))[1],
         number(expected[16 + Stage::out_vector_size + i]));
}
