// The arithmetic of aie::mmul. All matrices are in row-major order.
#pragma once

#include "products.hpp"

namespace espalier::api {

/// Lane i of a register that starts at lane `First` of the result needs this lane of A, or of B, at step `Step` of K.
template <unsigned K, unsigned N, unsigned First, unsigned Step>
struct lane_of_a {
  static constexpr int source(unsigned lane) { return (First + lane) / N * K + Step; }
};
template <unsigned N, unsigned First, unsigned Step>
struct lane_of_b {
  static constexpr int source(unsigned lane) { return Step * N + (First + lane) % N; }
};

template <class Order, unsigned Base>
struct rebased {
  static constexpr int source(unsigned lane) { return Order::source(lane) - Base; }
};

template <class Order, unsigned W, class Simd, unsigned... Lane>
ESPALIER_INLINE Simd gather_by_lane(const Simd* from, std::integer_sequence<unsigned, Lane...>) {
  return Simd{from[Order::source(Lane) / W][Order::source(Lane) % W]...};
}

/// A register of lanes from an array of registers. Each order above starts at its least lane and ends at its greatest.
template <class Order, class Simd>
ESPALIER_INLINE Simd gather(const Simd* from) {
  constexpr unsigned W = simd_lanes<Simd>;
  constexpr unsigned low = Order::source(0) / W, high = Order::source(W - 1) / W;
  if constexpr (high - low <= 1) return shuffle<rebased<Order, low * W>, W>(from[low], from[high]);
  else return gather_by_lane<Order, W>(from, std::make_integer_sequence<unsigned, W>{});
}

/// A matrix in host registers of W lanes of `Part`.
template <class Part, unsigned W, unsigned Count>
struct matrix_registers {
  simd<Part, W> registers[Count / W];

  template <class T>
  ESPALIER_INLINE explicit matrix_registers(const T* lanes) {
    ESPALIER_UNROLL
    for (unsigned i = 0; i < Count / W; ++i) registers[i] = load_as<Part, W>(lanes + i * W);
  }
};

/// Real matrices, widened to the accumulator's lanes. Float products join the sum in the order of K.
template <unsigned M, unsigned K, unsigned N, class Sum, class A, class B>
ESPALIER_INLINE void multiply_widened(Sum* sums, const A* a, const B* b) {
  using Part = std::conditional_t<(bits_of<Sum> > 64), int64, Sum>;
  constexpr unsigned W = simd_width<Part>(M * N | M * K | K * N);
  const matrix_registers<Part, W, M * K> left(a);
  const matrix_registers<Part, W, K * N> right(b);
  add_many<M * N, W, K>(sums, [&](auto* partial) __aie_inline {
    for_each_constant<M * N / W * K>([&](auto index) __aie_inline {
      constexpr unsigned first = index / K * W, step = index % K;
      const auto x = gather<lane_of_a<K, N, first, step>>(left.registers);
      const auto y = gather<lane_of_b<N, first, step>>(right.registers);
      add_terms<false, false>(partial + first, fits_int32<A> && fits_int32<B> ? multiply_narrow(x, y) : x * y);
    });
  });
}

/// Puts each lane of an even row of B beside the one below it.
template <unsigned N, unsigned First>
struct rows_paired {
  static constexpr int source(unsigned lane) {
    lane += First;
    return lane / (2 * N) * 2 * N + lane % 2 * N + lane % (2 * N) / 2;
  }
};

/// Narrow integers, two steps of K to an instruction, summed in 32 bits.
template <unsigned M, unsigned K, unsigned N, class Sum, class A, class B>
ESPALIER_INLINE void multiply_in_pairs(Sum* sums, const A* a, const B* b) {
  constexpr unsigned W = simd_width<int32>(M * N | M * K / 2 | K * N / 2);
  using Pairs = simd<int32, W>;
  const matrix_registers<int16, 2 * W, M * K> left(a);
  const matrix_registers<int16, 2 * W, K * N> right(b);
  Pairs left_pairs[M * K / 2 / W], right_pairs[K * N / 2 / W];
  for_each_constant<M * K / 2 / W>([&](auto i) __aie_inline { left_pairs[i] = Pairs(left.registers[i]); });
  for_each_constant<K * N / 2 / W>(
      [&](auto i) __aie_inline { right_pairs[i] = Pairs(gather<rows_paired<N, i * 2 * W>>(right.registers)); });
  for_each_constant<M * N / W>([&](auto index) __aie_inline {
    constexpr unsigned first = index * W;
    Pairs partial{};
    for_each_constant<K / 2>([&](auto step) __aie_inline {
      partial += multiply_pairs(gather<lane_of_a<K / 2, N, first, step>>(left_pairs),
                                gather<lane_of_b<N, first, step>>(right_pairs));
    });
    add_widened(sums + first, partial);
  });
}

/// Any types: each element of A times a row of B.
template <unsigned M, unsigned K, unsigned N, product_form Form, class Sum, class A, class B>
ESPALIER_INLINE void multiply_by_rows(Sum* sums, const A* a, const B* b) {
  for (unsigned row = 0; row < M; ++row) {
    ESPALIER_UNROLL
    for (unsigned step = 0; step < K; ++step) multiply_add<N, Form>(sums + row * N, a[row * K + step], b + step * N);
  }
}

template <unsigned M, unsigned K, unsigned N, product_form Form>
struct matrix_body {
  template <class Sum, class A, class B>
  ESPALIER_INLINE void operator()(Sum* sums, const aie::vector<A, M * K>& a, const aie::vector<B, K * N>& b) const {
    constexpr bool sums_fit = bits_of<Sum> == 32 || (bits_of<Sum> == 64 && bits_of<A> + bits_of<B> <= 24);
    if constexpr (is_complex<Sum>) multiply_by_rows<M, K, N, Form>(sums, a.lane, b.lane);
    else if constexpr (fits_int16<A> && fits_int16<B> && K % 2 == 0 && sums_fit)
      multiply_in_pairs<M, K, N>(sums, a.lane, b.lane);
    else multiply_widened<M, K, N>(sums, a.lane, b.lane);
  }
};

}  // namespace espalier::api
