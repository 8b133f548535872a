// What every integer multiplication of AIE1 computes: acc[lane] += sum over columns of (x pre-added with y) * z.
#pragma once

#include "addressing.h"

namespace espalier::intrinsics {

enum class accumulate { mul, negmul, mac, msc };

enum class preadd { none, abs, max, min, maxdiff, sym, antisym, conj_sym, conj_antisym };

/// What a symmetric filter does with its centre tap.
enum class centre { none, ct, uct };

/// Which operands are conjugated: `c` is the only complex one, and the others name x and then z.
enum class conjugate { none, c, cn, nc, cc };

/// The parts of an intrinsic's name.
struct multiplication {
  accumulate mode;
  unsigned lanes;
  unsigned accumulator_bits;
  preadd pre;
  centre tap;
  conjugate conjugated;

  constexpr bool has_accumulator() const { return mode == accumulate::mac || mode == accumulate::msc; }
  constexpr bool has_y() const { return pre != preadd::none && pre != preadd::abs; }
};

template <class Wide, unsigned Lanes>
struct complex_lanes {
  simd<Wide, Lanes> real, imag;
};

template <class Wide, unsigned Lanes, class T, unsigned N>
ESPALIER_INLINE complex_lanes<Wide, Lanes> fetch(const native_vector<T, N>& buffer, simd<uint32, Lanes> indices) {
  const auto widened = [&](simd<uint32, Lanes> parts) { return widen<Wide>(gather<Lanes>(buffer, parts)); };
  if constexpr (is_complex<T>) return {widened(2 * indices), widened(2 * indices + 1)};
  else return {widened(indices), simd<Wide, Lanes>{}};
}

template <preadd Pre, class Operand>
ESPALIER_INLINE Operand preadded(const Operand& x, const Operand& y) {
  if constexpr (Pre == preadd::sym) return {x.real + y.real, x.imag + y.imag};
  else if constexpr (Pre == preadd::antisym) return {x.real - y.real, x.imag - y.imag};
  else if constexpr (Pre == preadd::conj_sym) return {x.real + y.real, x.imag - y.imag};
  else if constexpr (Pre == preadd::conj_antisym) return {x.real - y.real, x.imag + y.imag};
  else if constexpr (Pre == preadd::max) return {x.real > y.real ? x.real : y.real, x.imag};
  else if constexpr (Pre == preadd::min) return {x.real < y.real ? x.real : y.real, x.imag};
  else if constexpr (Pre == preadd::maxdiff) return {x.real > y.real ? x.real - y.real : x.imag, x.imag};
  else if constexpr (Pre == preadd::abs) return {x.real < 0 ? -x.real : x.real, x.imag};
  else return x;
}

/// The multiplier as it is set up for elements of `X` and `Z`. `ZAsData`: z comes through the permutation for data.
template <multiplication M, class X, class Z, bool ZAsData>
struct multiplier {
  static constexpr unsigned lanes = M.lanes;
  static constexpr unsigned columns = 128 * 8 * 8 / (bits_of<X> * bits_of<Z> * lanes);
  static constexpr bool is_complex_result = is_complex<X> || is_complex<Z>;
  static constexpr bool bytes = bits_of<X> == 8;
  /// Narrow real data is addressed in pairs, with a square.
  static constexpr bool x_square = bits_of<X> <= 16 && bits_of<Z> <= 16;
  static constexpr bool z_square = bits_of<Z> == 8 || (ZAsData && x_square);
  static constexpr bool high_offsets = lanes == 16 && !bytes;
  static constexpr bool x_step = columns > (x_square || M.tap == centre::ct ? 2 : 1);
  static constexpr bool z_step = columns > (ZAsData && x_square ? 2 : 1);

  using Tag = native_tag_t<types::accum_tag<M.accumulator_bits, is_complex_result>>;
  using result = native_accum<Tag, M.tap == centre::uct ? 2 * lanes : lanes>;
  using Part = accum_part_t<Tag>;
  using Wide = std::conditional_t<part_bits<X> + part_bits<Z> <= 24, int32, int64>;
  using operand = complex_lanes<Wide, lanes>;

  template <class Rows, class Columns>
  ESPALIER_INLINE static Rows data_index(const addressing& at, Rows row, Columns column) {
    if constexpr (bytes) return at.data8(row, column);
    else if constexpr (x_square) return at.data16(row, column);
    else return at.general(row, column);
  }

  template <class Rows, class Columns>
  ESPALIER_INLINE static Rows coefficient_index(const addressing& at, Rows row, Columns column) {
    // Lanes r and r + 2 of each four share their coefficients.
    if constexpr (bytes) return at.coefficient8((row >> 2) * 2 + (row & 1), column);
    else if constexpr (ZAsData) return data_index(at, row, column);
    else if constexpr (z_square) return at.coefficient8(row, column);
    else return at.general(row, column);
  }

  template <class Buffer>
  ESPALIER_INLINE static operand data(const Buffer& buffer, const addressing& at, unsigned column) {
    return fetch<Wide, lanes>(buffer, data_index(at, lane_numbers<lanes>(), column));
  }

  /// With 8-bit coefficients and no pre-adding, the host multiplies and adds two columns in one instruction.
  static constexpr bool goes_by_pairs = bits_of<Z> == 8 && M.pre == preadd::none && lanes * sizeof(int32) <= simd_bytes;

  template <class XBuffer, class ZBuffer>
  ESPALIER_INLINE static auto sum_by_pairs(const XBuffer& x, const addressing& x_at, const ZBuffer& z,
                                           const addressing& z_at) {
    const auto place = lane_numbers<2 * lanes>();
    simd<int32, lanes> total{};
    ESPALIER_UNROLL
    for (unsigned first = 0; first < columns; first += 2) {
      const auto a = widen<int16>(gather<2 * lanes>(x, data_index(x_at, place >> 1, first + (place & 1))));
      const auto b = widen<int16>(gather<2 * lanes>(z, coefficient_index(z_at, place >> 1, first + (place & 1))));
      total += multiply_pairs(simd<int32, lanes>(a), simd<int32, lanes>(b));
    }
    return total;
  }

  /// Sums of products. Only 32 by 32 bits into 80 can exceed the host's vector lanes.
  struct sum {
    static constexpr bool is_long = M.accumulator_bits == 80 && part_bits<X> + part_bits<Z> == 64;
    std::conditional_t<is_long, int128[lanes], simd<Wide, lanes>> total{};

    ESPALIER_INLINE void add(simd<Wide, lanes> a, simd<Wide, lanes> b) {
      if constexpr (is_long) {
        for (unsigned i = 0; i < lanes; ++i) total[i] += int128(a[i]) * b[i];
      } else {
        total += a * b;
      }
    }
  };

  /// `centre_tap` is the tap's place after x's start for `ct`, and its column for `uct`.
  template <class XBuffer, class YBuffer, class ZBuffer>
  ESPALIER_INLINE static result run(result acc, const XBuffer& x, addressing x_at, const YBuffer& y, addressing y_at,
                                    const ZBuffer& z, addressing z_at, int centre_tap, int upshift) {
    constexpr conjugate conjugated = M.conjugated == conjugate::c ? conjugate::cc : M.conjugated;
    sum real, imag;
    if constexpr (goes_by_pairs) real.total = sum_by_pairs(x, x_at, z, z_at);
    ESPALIER_UNROLL
    for (unsigned column = goes_by_pairs ? columns : 0; column < columns; ++column) {
      operand a = data(x, x_at, column);
      operand b = fetch<Wide, lanes>(z, coefficient_index(z_at, lane_numbers<lanes>(), column));
      a = preadded<M.pre>(a, M.has_y() ? data(y, y_at, column) : a);
      if (M.tap == centre::ct && column == columns - 1) {
        a = data(x, {x_at.start + centre_tap, x_at.offsets, x_at.offsets_high, 0, 0}, 0);
      }
      if constexpr (conjugated == conjugate::cn || conjugated == conjugate::cc) a.imag = -a.imag;
      if constexpr (conjugated == conjugate::nc || conjugated == conjugate::cc) b.imag = -b.imag;
      real.add(a.real, b.real);
      if constexpr (is_complex<X> && is_complex<Z>) real.add(-a.imag, b.imag);
      if constexpr (is_complex<X>) imag.add(a.imag, b.real);
      if constexpr (is_complex<Z>) imag.add(a.real, b.imag);
    }
    constexpr Part sign = M.mode == accumulate::negmul || M.mode == accumulate::msc ? -1 : 1;
    if constexpr (is_complex_result || M.accumulator_bits == 80) {
      for (unsigned i = 0; i < lanes; ++i) acc.lane[i] += lane(sign * real.total[i], sign * imag.total[i]);
    } else {
      constexpr unsigned width = simd_width<Part>(lanes);
      ESPALIER_UNROLL
      for (unsigned i = 0; i < lanes; i += width) {
        const auto sums = load_as<Part, width>(reinterpret_cast<const Wide*>(&real.total) + i);
        store(acc.lane + i, load<Part, width>(acc.lane + i) + sign * sums);
      }
    }
    if constexpr (M.tap == centre::uct) {
      const operand tap = data(y, y_at, centre_tap);
      for (unsigned i = 0; i < lanes; ++i)
        acc.lane[lanes + i] = lane(Part(tap.real[i]) << upshift, Part(tap.imag[i]) << upshift);
    }
    return acc;
  }

  ESPALIER_INLINE static accum_lane_t<Tag> lane(Part real, Part imag) {
    if constexpr (is_complex_result) return {real, imag};
    else return real;
  }
};

}  // namespace espalier::intrinsics
