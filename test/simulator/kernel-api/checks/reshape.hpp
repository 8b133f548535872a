// Moving lanes, with each distance and chunk size.
#pragma once

#include "model.hpp"

template <class T, unsigned Size>
void check_reshape() {
  constexpr int N = Size;
  const auto a = random_vector<T, N>(), b = random_vector<T, N>();
  const Lanes x = lanes(a), y = lanes(b);
  for (int n = 0; n <= N; ++n) {
    EXPECT(aie::shuffle_down_fill(a, b, n), i + n < N ? x[i + n] : y[i + n - N]);
    EXPECT(aie::shuffle_up_fill(a, b, n), i < n ? y[i + N - n] : x[i - n]);
    EXPECT(aie::shuffle_up_rotate(a, n), x[i - n]);
    EXPECT(aie::shuffle_down_replicate(a, n), x[std::min(i + n, N - 1)]);
    EXPECT(aie::shuffle_up_replicate(a, n), x[std::max(i - n, 0)]);
  }
  for (int chunk = 1; chunk < N; chunk *= 2) {
    const auto zipped = aie::interleave_zip(a, b, chunk);
    EXPECT(aie::concat(zipped), (i / chunk % 2 ? y : x)[i / chunk / 2 * chunk + i % chunk]);
    EXPECT(aie::concat(aie::interleave_unzip(zipped.first, zipped.second, chunk)), i < N ? x[i] : y[i]);
    EXPECT(aie::filter_odd(a, chunk), x[(i / chunk * 2 + 1) * chunk + i % chunk]);
    EXPECT(aie::transpose(a, chunk, N / chunk), x[i % chunk * (N / chunk) + i / chunk]);
  }
  // With constants, the compiler may take other paths.
  EXPECT(aie::shuffle_down_fill(a, b, 3), i + 3 < N ? x[i + 3] : y[i + 3]);
  EXPECT(aie::filter_even(a), x[2 * i]);
  EXPECT(aie::interleave_zip(a, b, 1).second, (i % 2 ? y : x)[(N + i) / 2]);
  EXPECT(aie::reverse(a), x[N - 1 - i]);
  auto mixed = a;
  EXPECT(mixed.insert(0, b.template extract<N / 2>(1)), i < N / 2 ? y[i + N / 2] : x[i]);
  EXPECT(std::get<1>(a.template split<N / 2>()).template grow_replicate<N>(), x[N / 2 + i % (N / 2)]);
  EXPECT(a.template grow<2 * N>(1).template extract<N>(1), x[i]);
}

inline void check_reshape() {
#if __AIE_ARCH__ == 10
  check_reshape<int16, 64>();
  check_reshape<cfloat, 4>();
  check_reshape<int32, 16>();
#else
  check_reshape<int4, 64>();
  check_reshape<uint8, 32>();
#endif
}
