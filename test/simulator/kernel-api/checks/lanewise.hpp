// Operations lane by lane, reductions, masks and elementary functions.
#pragma once

#include "model.hpp"

template <class T, unsigned N>
void check_lanewise() {
  FOR_DRAWS {
    auto a = random_vector<T, N>();
    const auto b = random_vector<T, N>();
    const T scalar = random_value<T>();
    const Lanes x = lanes(a), y = lanes(b);
    const Number s = number(scalar);
    const auto same = aie::eq(a, b);
    Number total;
    for (unsigned i = 0; i < N; ++i) total = total + x[i];
    EXPECT(a + b, x[i] + y[i]);
    EXPECT(aie::sub(scalar, b), s - y[i]);
    EXPECT(same, x[i] == y[i]);
    EXPECT((aie::vector<T, N>(aie::reduce_add(a))), i ? Number{} : total);
    if constexpr (espalier::is_complex<T>) {
      EXPECT(aie::conj(a), x[i].conj());
      EXPECT(aie::imag(a), x[i].im);
    } else {
      const auto less = aie::lt(a, b);
      EXPECT(less, x[i].re < y[i].re);
      EXPECT(aie::select(a, scalar, less), x[i].re < y[i].re ? s : x[i]);
      EXPECT(aie::min(a, b[3]), std::min(x[i].re, y[3].re));
      EXPECT(aie::maxdiff(a, b), std::max<Big>(x[i].re - y[i].re, 0));
      EXPECT(aie::abs(a), x[i].re < 0 ? -x[i].re : x[i].re);
      EXPECT(-a, x.is_signed ? -x[i].re : x[i].re);
      CHECK(number(aie::reduce_max(a)).re ==
            std::max_element(x.values, x.values + N, [](auto p, auto q) { return p.re < q.re; })->re);
    }
  }
}

inline void check_masks() {
  constexpr auto low = aie::mask<16>::from_uint32(0b1010'1010'1011'1011);
  static_assert(low.count() == 10 && (~low).count() == 6 && low.clz() == 0 && (low >> 3).clz() == 3 && !low.test(2));
  auto m = aie::mask<64>::from_uint64(0xaaaabbbbccccdddd);
  CHECK(m == aie::mask<64>::from_uint32(0xccccdddd, 0xaaaabbbb));
  CHECK((m << 36).to_uint64() == 0xaaaabbbbccccdddd << 36 && (m >> 5).to_uint64() == 0xaaaabbbbccccdddd >> 5);
  CHECK(m.extract<16>(2).to_uint32() == 0xbbbb);
  CHECK(m.insert(1, low).to_uint64() == 0xaaaabbbbaabbdddd);
  CHECK(aie::mask<32>::from_masks(low, ~low).to_uint32() == 0x5544aabb);
  CHECK(aie::mask<8>(true).full() && aie::mask<128>().empty() && aie::mask<128>().clz() == 128);
}

inline void check_elements() {
  aie::vector<int32, 8> v(1, 2, 3, 4, 5, 6, 7, 8);
  v[0] = v[7];
  v[1] += 5;
  v.push(-9);
  CHECK(v[0] == -9 && v[1] == 8 && v.get(2) == 7 && v[7] * v[3] == 21);
  const v8int32 native = v;
  const aie::vector back = native;
  CHECK(aie::equal(back, v) && aie::not_equal(back, 8) && v16int16(native)[1] == -1);
  const Lanes x = lanes(v);
  EXPECT((v & 6) | (v ^ v), x[i].re & 6);
  EXPECT(~v, -x[i].re - 1);
  EXPECT(aie::clamp(v, 0, 5), std::clamp<Big>(x[i].re, 0, 5));
  EXPECT(aie::logical_downshift(v, 4), wrap(x[i].re, 32, false) / 16);
  EXPECT(aie::reduce_add_v(v, v + v), i < 2 ? 31 * (i + 1) : 0);
  CHECK(aie::reduce_mul(v) == -9 * 8 * 7 * 3 * 4 * 5 * 6 * 7);
  // The upper half is added to the lower, so the two large values cancel before they can swallow the ones.
  CHECK(aie::reduce_add(aie::vector<float, 4>(1e20f, 1.0f, -1e20f, 1.0f)) == 2);
}

inline void check_elementary() {
  // The manual's example: 0.5 with 8 fraction bits is 128.
  CHECK(aie::to_fixed(0.5f, 8) == 128 && aie::to_float(128, 8) == 0.5f);
  const aie::vector<float, 8> v(0.5f, 1.5f, -2.5f, 2.75f, 1e12f, -1e12f, 4.0f, 16.0f);
  constexpr int whole[] = {0, 2, -2, 3, 32767, -32768, 4, 16};
  EXPECT(aie::to_fixed<int16>(v), whole[i]);
  EXPECT(aie::to_float(aie::to_fixed<int16>(v), -1), 2 * whole[i]);
  CHECK(aie::to_fixed<cint16>(cfloat{1, -0.5f}, 15) == cint16{32767, -16384});
  CHECK(aie::sqrt(v)[6] == 2 && aie::invsqrt(v[7]) == 0.25f && aie::inv(v[6]) == 0.25f);
  CHECK(aie::div(v, 4.0f).to_vector().get(7) == 4);
  CHECK(aie::div(aie::broadcast<cfloat, 4>({3, 1}), cfloat{1, 1}).to_vector().get(2) == cfloat{2, -1});
  EXPECT(aie::abs_square(aie::broadcast<cint16, 8>({-32768, -32768}), 2), 1 << 29);
#if __AIE_ARCH__ == 10
  static_assert(std::is_same_v<decltype(aie::vector<uint8, 16>().unpack()), aie::vector<int16, 16>>);
  CHECK(aie::sincos_complex(1 << 30) == cint16{0, 32767} && aie::sin(-(1 << 29)) == -23170 &&
        aie::cos(INT32_MIN) == -32768);
  const auto [sine, cosine] = aie::sincos(v);
  CHECK(std::abs(sine[0] - std::sin(0.5f)) < 4e-5 && std::abs(cosine[2] - std::cos(2.5f)) < 4e-5);
#else
  EXPECT(aie::to_fixed<int16>(aie::broadcast<bfloat16, 16>(-1.25f), 1), -3);
  // Rounding each step would lose the ones.
  CHECK(aie::reduce_add(aie::vector<bfloat16, 8>(256, 0, 1, 0, 1, 0, 0, 0)) == 258);
  CHECK(std::numeric_limits<bfloat16>::lowest() < -3e38f && 1 + std::numeric_limits<bfloat16>::epsilon() == 1.0078125f);
  const aie::mmul<4, 8, 8, int8> product(aie::broadcast<int16, 32>(200));
  EXPECT(aie::to_vector<int8>(aie::op_sign(product, false), 1), 100);
  const auto bytes = random_vector<int8, 64>();
  const Lanes x = lanes(bytes);
  EXPECT(aie::max(bytes, int8(5), false), std::max<Big>(wrap(x[i].re, 8, false), 5));
  EXPECT(aie::unpack(aie::op_sign(bytes, false)), wrap(x[i].re, 8, false));
  EXPECT(bytes.cast_to<int4>().unpack(), wrap(x[i / 2].re >> i % 2 * 4, 4, true));
  EXPECT(aie::vector_cast<int8>(aie::vector_cast<acc32>(bytes)), x[i]);
#endif
}

inline void check_lanewise() {
  check_lanewise<int16, 32>();
  check_lanewise<cint16, 8>();
#if __AIE_ARCH__ == 10
  check_lanewise<uint8, 64>();
  check_lanewise<float, 8>();
  check_masks();
  check_elements();
#else
  check_lanewise<uint32, 8>();
  check_lanewise<bfloat16, 16>();
#endif
  check_elementary();
}
