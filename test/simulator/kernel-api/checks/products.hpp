// Products lane by lane, sliding products and matrix products, over the type pairs of each device.
#pragma once

#include "model.hpp"

template <class A, class B, unsigned N, unsigned DefaultBits>
void check_mul() {
  FOR_DRAWS {
    const auto a = random_vector<A, N>();
    const auto b = random_vector<B, N>();
    using Acc = decltype(aie::mul(a, b));
    static_assert(Acc::accum_bits() == DefaultBits);
    const auto acc = random_accum<Acc>();
    const Lanes x = lanes(a), y = lanes(b), sums = lanes(acc);
    EXPECT(aie::mul(a, b), x[i] * y[i]);
    EXPECT(aie::msc(acc, a[1], b), sums[i] - x[1] * y[i]);
    if constexpr (espalier::is_complex<A>) EXPECT(aie::mac(acc, aie::op_conj(a), b), sums[i] + x[i].conj() * y[i]);
    if constexpr (espalier::is_complex<B>) EXPECT(aie::negmul(a, aie::op_conj(b)), Number{} - x[i] * y[i].conj());
  }
}

inline void check_modifiers() {
  FOR_DRAWS {
    const auto a = random_vector<int16, 16>(), b = random_vector<int16, 16>();
    const auto c = random_vector<cint16, 8>();
    const auto acc = random_accum<aie::accum<acc48, 16>>();
    const Lanes x = lanes(a), y = lanes(b), z = lanes(c), sums = lanes(acc);
    EXPECT(aie::mul(aie::op_conj(c), aie::op_conj(c[2])), (z[i] * z[2]).conj());
    EXPECT(aie::mac(aie::op_sub(acc), aie::op_abs(a), b), sums[i].re - (x[i].re < 0 ? -x[i].re : x[i].re) * y[i].re);
    EXPECT(aie::mul(aie::op_max(a, b), 100000), std::max(x[i].re, y[i].re) * 100000);
    EXPECT(aie::mac_square(aie::op_zero(acc, draw % 2), a), (draw % 2 ? Number{} : sums[i]) + x[i] * x[i]);
    EXPECT(aie::sub(aie::add(acc, a), b[0]), sums[i] + x[i] - y[0]);
    EXPECT(aie::accumulate<16>(acc, a, 3, a, b), sums[i] + x[3] * x[i] + x[4] * y[i]);
    EXPECT(aie::accumulate<16>(a, 15, std::array{b, a}), x[15] * y[i] + x[0] * x[i]);
#if __AIE_ARCH__ == 20
    EXPECT(aie::mul<acc64>(aie::op_sign(a, draw % 2), b), wrap(x[i].re, 16, draw % 2) * y[i].re);
    EXPECT(acc + aie::neg(acc) - acc, Number{} - sums[i]);
#endif
  }
}

template <class C, class D, unsigned L, unsigned P, int CoeffStep, int StepX, int StepY, class Tag = accauto,
          unsigned DataBytes = 128, unsigned WeighedOnAie1 = P>
void check_sliding() {
  using Ops = aie::sliding_mul_ops<L, P, CoeffStep, StepX, StepY, C, D, Tag>;
  FOR_DRAWS {
    const auto coeff = random_vector<C, 32 / sizeof(C)>();
    const auto data = random_vector<D, DataBytes / sizeof(D)>();
    const auto acc = random_accum<typename Ops::accum_type>();
    const Lanes c = lanes(coeff), d = lanes(data), sums = lanes(acc);
    const int start = 3 * draw - 5;
    EXPECT(Ops::mac(acc, coeff, draw, data, start),
           sums[i] + SUM(p, __AIE_ARCH__ == 10 ? WeighedOnAie1 : P,
                         c[draw + p * CoeffStep] * d[start + p * StepX + i * StepY]));
  }
}

#if __AIE_ARCH__ == 10
template <class C, class D, unsigned L, unsigned P, int Step>
void check_symmetric() {
  FOR_DRAWS {
    const auto coeff = random_vector<C, 32 / sizeof(C)>();
    const auto left = random_vector<D, 64 / sizeof(D)>(), right = random_vector<D, 64 / sizeof(D)>();
    const Lanes c = lanes(coeff), l = lanes(left), r = lanes(right);
    const auto at = [&](const Lanes& side, int start, int i, int p) { return side[start + (i + p) * Step]; };
    const auto acc = aie::sliding_mul_sym<L, P, 1, Step>(coeff, 1, left, draw);
    const Lanes sums = lanes(acc);
    if constexpr (P % 2 == 1 && Step == 2) {
      // A half-band filter: the taps at even distances from the centre are zero.
      const auto sample = [&](int i, int tap) { return l[draw + 2 * i + tap]; };
      EXPECT(acc, c[1 + P / 2] * sample(i, P - 2) +
                      SUM(p, P / 2, c[1 + p] * (sample(i, 2 * p) + sample(i, 2 * (P - 2) - 2 * p))));
    } else {
      EXPECT(acc, SUM(p, P, c[1 + std::min<int>(p, P - 1 - p)] * at(l, draw, i, p)));
    }
    if constexpr (P % 2 == 0) {
      EXPECT((aie::sliding_mac_antisym<L, P, 1, Step>(acc, coeff, 0, left, draw, right, 7)),
             sums[i] + SUM(p, P / 2, c[p] * (at(l, draw, i, p) - at(r, 7, i, -p))));
    }
    if constexpr (P == 7 && Step == 1) {
      // The instruction has four columns, and all take part.
      EXPECT((aie::sliding_mul_sym<4, 4>(coeff, 0, left, draw, right, 7)),
             SUM(p, 4, c[p] * (at(l, draw, i, p) + at(r, 7, i, -p))));
    }
    if constexpr (std::is_same_v<C, cint16>) {
      EXPECT((aie::sliding_mul_sym_uct<2 * L, P, 1, Step>(coeff, 1, left, draw, 15)),
             i < int(L) ? sums[i] : at(l, draw, i - L, P / 2) * Number{1 << 15});
      EXPECT((aie::sliding_mac_sym_uct<2 * L, P, 1, Step>(aie::concat(acc, acc), coeff, 1, left, draw, 15)),
             i < int(L) ? sums[i] + sums[i] : at(l, draw, i - L, P / 2) * Number{1 << 15});
    }
  }
}
#endif

template <unsigned M, unsigned K, unsigned N, class A, class B, class Tag = accauto>
void check_mmul() {
  using Product = aie::mmul<M, K, N, A, B, Tag>;
  FOR_DRAWS {
    const auto a = random_vector<A, M * K>();
    const auto b = random_vector<B, K * N>();
    const auto acc = random_accum<typename Product::accum_type>();
    const Lanes x = lanes(a), y = lanes(b), sums = lanes(acc);
    Product product(acc);
    product.mac(a, b);
    EXPECT(product.to_accum(), sums[i] + SUM(k, K, x[i / N * K + k] * y[k * N + i % N]));
  }
}

inline void check_products() {
  check_modifiers();
  FOR_DRAWS {
    const auto coeff = random_vector<cint16, 8>();
    const auto data = random_vector<cint16, 16>();
    const Lanes c = lanes(coeff), d = lanes(data);
    using Ops = aie::sliding_mul_xy_ops<4, 2, 1, 1, cint16, cint16>;
    EXPECT(Ops::negmul(aie::op_conj(coeff), 1, data, 0), Number{} - SUM(p, 2, c[1 + p].conj() * d[i + p]));
    EXPECT(Ops::mul(coeff, 1, aie::op_conj(data), 0), SUM(p, 2, c[1 + p] * d[i + p].conj()));
  }
  check_sliding<int16, int16, 16, 8, 1, 1, 1, acc48>();
  check_sliding<int16, int16, 8, 5, 2, 2, 2, accauto, 32, 4>();
  check_sliding<int16, cint16, 8, 4, 1, 1, 1>();
  check_sliding<cint16, cint16, 4, 3, -1, 3, 2, accauto, 128, 2>();
  check_sliding<cint16, cint16, 8, 3, 1, 1, 1>();
  check_mmul<4, 8, 8, int8, uint8>();
  check_mmul<4, 4, 4, int16, int16, acc48>();
  check_mmul<4, 2, 4, int32, int32>();
#if __AIE_ARCH__ == 10
  check_mul<int8, uint8, 32, 48>();
  check_mul<int16, int16, 16, 48>();
  check_mul<int32, int16, 8, 48>();
  check_mul<int32, int32, 8, 80>();
  check_mul<cint16, cint16, 8, 48>();
  check_mul<int16, cint32, 4, 48>();
  check_mul<cint32, cint32, 2, 80>();
  check_mul<cfloat, float, 4, 32>();
  check_mul<cfloat, cfloat, 4, 32>();
  check_sliding<int32, int32, 4, 4, 1, 1, 2>();
  check_sliding<cint32, cint32, 8, 2, 1, 1, 1>();
  check_mmul<2, 8, 2, int32, int32>();
  check_sliding<float, float, 8, 8, 1, 1, 1>();
  check_symmetric<int16, int16, 8, 8, 1>();
  check_symmetric<int16, cint16, 4, 7, 1>();
  check_symmetric<int16, cint16, 4, 7, 2>();
  check_symmetric<cint16, cint16, 4, 4, 2>();
  check_mmul<1, 16, 8, int8, int8>();
  check_mmul<4, 16, 4, uint8, uint8>();
  check_mmul<8, 8, 1, int8, int16>();
  check_mmul<2, 8, 2, float, float>();
  check_mmul<4, 2, 4, float, float>();
  check_mmul<4, 4, 1, cint16, cint16>();
#else
  check_mul<uint8, int8, 64, 32>();
  check_mul<int8, int4, 32, 32>();
  check_mul<uint16, uint16, 32, 32>();
  check_mul<uint32, int32, 16, 64>();
  check_mul<cint32, cint16, 8, 64>();
  check_mul<bfloat16, bfloat16, 16, 32>();
  check_mul<bfloat16, cbfloat16, 8, 32>();
  check_sliding<int8, uint8, 32, 8, 1, 1, 1>();
  check_sliding<bfloat16, bfloat16, 16, 4, 1, 1, 1>();
  check_mmul<4, 16, 8, uint8, int4>();
  check_mmul<4, 4, 8, int16, int16>();
  check_mmul<4, 4, 4, uint16, int8>();
  check_mmul<4, 8, 4, bfloat16, bfloat16>();
  check_mmul<1, 2, 8, cint32, cint16>();
  FOR_DRAWS {
    const auto coeff = random_vector<int8, 64>();
    const auto data = random_vector<int8, 128>();
    const Lanes c = lanes(coeff), d = lanes(data);
    EXPECT((aie::sliding_mul_ch<4, 8, 4>(coeff, 1, data, draw)),
           SUM(p, 4, c[(1 + p) * 8 + i % 8] * d[(draw + i / 8 + p) * 8 + i % 8]));
  }
#endif
}
