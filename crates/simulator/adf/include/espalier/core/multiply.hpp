// The one multiply-accumulate under every product of the aie:: API.
#pragma once

#include "float_products.hpp"
#include "native.hpp"
#include "simd.hpp"

namespace espalier {

/// What happens to a product on its way into the accumulator. None of it can overflow, unlike aie::conj or aie::neg.
struct product_form {
  bool subtract = false;
  bool conjugate_a = false;
  bool conjugate_b = false;
};

struct each_twice {
  static constexpr int source(unsigned lane) { return lane / 2; }
};
template <unsigned Part>
struct part_twice {
  static constexpr int source(unsigned lane) { return lane / 2 * 2 + Part; }
};
struct parts_swapped {
  static constexpr int source(unsigned lane) { return lane ^ 1; }
};
template <unsigned W>
struct real_from_first {
  static constexpr int source(unsigned lane) { return lane + lane % 2 * W; }
};

/// W parts of a factor, from lane `first` on. The factor is a pointer to lanes, or one value for all of them.
/// A real factor of a complex product comes twice, once for each part.
template <class Part, unsigned W, bool ComplexProduct, class Factor>
ESPALIER_INLINE simd<Part, W> factor_parts(Factor factor, unsigned first) {
  if constexpr (!std::is_pointer_v<Factor> && is_complex<Factor>) {
    return shuffle<real_from_first<W>, W>(splat<Part, W>(factor.real), splat<Part, W>(factor.imag));
  } else if constexpr (!std::is_pointer_v<Factor>) {
    return splat<Part, W>(factor);
  } else if constexpr (ComplexProduct && !is_complex<std::remove_cvref_t<decltype(*factor)>>) {
    using T = std::remove_cvref_t<decltype(*factor)>;
    const auto once = load<uint_t<bits_of<T>>, W / 2>(factor + first);
    const auto twice = shuffle<each_twice, W>(once, once);
    return load_as<Part, W>(reinterpret_cast<const T*>(&twice));
  } else {
    return load_as<Part, W>(parts(factor + first));
  }
}

/// Stands in for a 128-bit part while many 64-bit terms are added, since SIMD has no carries. Of each W, the first
/// half holds the sums of the terms modulo 2^64, and the second the sums of their upper 32 bits.
struct uncarried {
  int64 words[2];
};

/// Adds a register of terms to accumulator parts, with a sign for the real ones and a sign for the imaginary ones.
template <bool SubtractReal, bool SubtractImag, class Part, class Simd>
ESPALIER_INLINE void add_terms(Part* sums, Simd terms) {
  constexpr unsigned W = simd_lanes<Simd>;
  if constexpr (SubtractReal != SubtractImag) terms = shuffle<real_from_first<W>, W>(terms, -terms);
  if constexpr (std::is_same_v<Part, uncarried>) {
    terms = SubtractReal ? -terms : terms;
    add_terms<false, false>(reinterpret_cast<int64*>(sums), terms);
    add_terms<false, false>(reinterpret_cast<int64*>(sums) + W, terms >> 32);
  } else if constexpr (bits_of<Part> > 64) {
    ESPALIER_UNROLL
    for (unsigned i = 0; i < W; ++i) sums[i] += SubtractReal ? -terms[i] : terms[i];
  } else {
    store(sums, SubtractReal ? load<Part, W>(sums) - terms : load<Part, W>(sums) + terms);
  }
}

/// Runs `add_all(sums)`, which adds `Terms` terms to each of N lanes, W parts at a time.
template <unsigned N, unsigned W, unsigned Terms, class Lane, class AddAll>
ESPALIER_INLINE void add_many(Lane* sums, AddAll add_all) {
  if constexpr (part_bits<Lane> > 64 && Terms * parts_of<Lane> > 2) {
    maybe_complex<uncarried, is_complex<Lane>> partial[N] = {};
    add_all(partial);
    ESPALIER_UNROLL
    for (unsigned i = 0; i < N * parts_of<Lane>; ++i) {
      const int64* words = reinterpret_cast<const int64*>(partial) + i / W * W + i;
      parts(sums)[i] += (int128(words[W]) << 32) + (uint64(words[0]) - (uint64(words[W]) << 32));
    }
  } else {
    add_all(sums);
  }
}

/// Adds a register of 32-bit terms, shifted up, to accumulator parts of 32 or 64 bits.
template <unsigned Shift = 0, class Part, class Simd>
ESPALIER_INLINE void add_widened(Part* sums, Simd terms) {
  constexpr unsigned W = simd_lanes<Simd>;
  if constexpr (W * sizeof(Part) <= simd_bytes) {
    add_terms<false, false>(sums, widen<Part>(terms) << Shift);
  } else {
    add_widened<Shift>(sums, shuffle<strided_order<1>, W / 2>(terms, terms));
    add_widened<Shift>(sums + W / 2, shuffle<strided_order<1, W / 2>, W / 2>(terms, terms));
  }
}

template <class Factor>
using factor_lane_t = std::remove_cv_t<std::remove_pointer_t<Factor>>;
template <class T>
inline constexpr bool fits_int32 = !is_floating<T> && part_bits<T> + !is_signed<T> <= 32;
template <class T>
inline constexpr bool fits_int16 = !is_floating<T> && part_bits<T> + !is_signed<T> <= 16;

/// `sums[i] += a[i] * b[i]` for N accumulator lanes. A float product is rounded before it is added.
template <unsigned N, product_form Form, class Lane, class FactorA, class FactorB>
ESPALIER_INLINE void multiply_add(Lane* sums, FactorA factor_a, FactorB factor_b) {
  using A = factor_lane_t<FactorA>;
  using B = factor_lane_t<FactorB>;
  using Part = std::conditional_t<(part_bits<Lane> > 64), int64, part_t<Lane>>;
  constexpr unsigned count = N * parts_of<Lane>;
  constexpr unsigned W = simd_width<Part>(count);
  constexpr bool minus = Form.subtract;
  constexpr bool conjugate_a = Form.conjugate_a && is_complex<A>;
  constexpr bool conjugate_b = Form.conjugate_b && is_complex<B>;
  const auto times = [](simd<Part, W> x, simd<Part, W> y) {
    if constexpr (!is_aie1 && std::is_same_v<part_t<A>, float>)
      return product_of_pieces<float_accuracy::safe, simd<uint32, W>>(x, y);
    else return fits_int32<A> && fits_int32<B> ? multiply_narrow(x, y) : x * y;
  };
  ESPALIER_UNROLL
  for (unsigned i = 0; i < count; i += W) {
    const auto a = factor_parts<Part, W, is_complex<Lane>>(factor_a, i / parts_of<Lane>);
    const auto b = factor_parts<Part, W, is_complex<Lane>>(factor_b, i / parts_of<Lane>);
    if constexpr (is_complex<A> && is_complex<B>) {
      const auto by_real = times(shuffle<part_twice<0>, W>(a, a), b);
      const auto by_imag = times(shuffle<part_twice<1>, W>(a, a), shuffle<parts_swapped, W>(b, b));
      add_terms<minus, minus != conjugate_b>(parts(sums) + i, by_real);
      add_terms<minus != (conjugate_a == conjugate_b), minus != conjugate_a>(parts(sums) + i, by_imag);
    } else {
      add_terms<minus, minus != (conjugate_a || conjugate_b)>(parts(sums) + i, times(a, b));
    }
  }
}

}  // namespace espalier
