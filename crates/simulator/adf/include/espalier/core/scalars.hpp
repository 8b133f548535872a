// The device's scalar types, and what generic code needs to know about them.
#pragma once

#include <stddef.h>
#include <stdint.h>

#include <limits>
#include <type_traits>

#include "config.hpp"
#include "described.hpp"

using int8 = int8_t;
using int16 = int16_t;
using int32 = int32_t;
using int64 = int64_t;
using uint8 = uint8_t;
using uint16 = uint16_t;
using uint32 = uint32_t;
using uint64 = uint64_t;

// Types have a namespace of their own, so that argument-dependent lookup from a kernel finds none of our helpers.
namespace espalier::types {

template <class Part>
struct complex {
  Part real;
  Part imag;
  ESPALIER_DESCRIBE(complex, cost::shape_word(2 * sizeof(Part), cost::Class::Structure))

  friend constexpr bool operator==(complex a, complex b) { return a.real == b.real && a.imag == b.imag; }
  friend constexpr complex operator-(complex a) { return {Part(-a.real), Part(-a.imag)}; }
  friend constexpr complex operator+(complex a, complex b) { return {Part(a.real + b.real), Part(a.imag + b.imag)}; }
  friend constexpr complex operator-(complex a, complex b) { return {Part(a.real - b.real), Part(a.imag - b.imag)}; }
  friend constexpr complex operator*(complex a, complex b) {
    return {Part(a.real * b.real - a.imag * b.imag), Part(a.real * b.imag + a.imag * b.real)};
  }
  friend constexpr complex operator*(complex a, Part b) { return {Part(a.real * b), Part(a.imag * b)}; }
  friend constexpr complex operator*(Part a, complex b) { return b * a; }
  friend constexpr complex operator/(complex a, Part b) { return {Part(a.real / b), Part(a.imag / b)}; }
  constexpr complex operator<<(int shift) const { return {Part(real << shift), Part(imag << shift)}; }
  constexpr complex operator>>(int shift) const { return {Part(real >> shift), Part(imag >> shift)}; }
  constexpr complex& operator<<=(int shift) { return *this = *this << shift; }
  constexpr complex& operator>>=(int shift) { return *this = *this >> shift; }
  constexpr complex& operator+=(complex other) { return *this = *this + other; }
  constexpr complex& operator-=(complex other) { return *this = *this - other; }
  constexpr complex& operator+=(Part other) { return real += other, *this; }
  constexpr complex& operator-=(Part other) { return real -= other, *this; }
  constexpr complex& operator*=(Part other) { return *this = *this * other; }
  constexpr complex& operator*=(complex other) { return *this = *this * other; }

  /// Widening needs no cast.
  template <class Other>
  constexpr explicit(sizeof(Other) <= sizeof(Part)) operator complex<Other>() const {
    return {Other(real), Other(imag)};
  }
};

/// The upper half of a float. Scalar conversions round to nearest even; accumulators use the tile's mode.
struct bfloat16 {
  uint16 bits;

  bfloat16() = default;
  template <class Number>
    requires std::is_arithmetic_v<Number>
  constexpr bfloat16(Number value) : bits(nearest(static_cast<float>(value))) {}
  constexpr operator float() const { return __builtin_bit_cast(float, uint32(bits) << 16); }

  static constexpr bfloat16 from_bits(uint16 pattern) { return __builtin_bit_cast(bfloat16, pattern); }
  constexpr bfloat16 operator-() const { return from_bits(bits ^ 0x8000); }
  constexpr bfloat16& operator+=(float other) { return *this = float(*this) + other; }
  constexpr bfloat16& operator-=(float other) { return *this = float(*this) - other; }
  constexpr bfloat16& operator*=(float other) { return *this = float(*this) * other; }
  constexpr bfloat16& operator/=(float other) { return *this = float(*this) / other; }

 private:
  static constexpr uint16 nearest(float value) {
    const uint32 pattern = __builtin_bit_cast(uint32, value);
    return value != value ? (pattern >> 16) | 0x40 : (pattern + 0x7fff + ((pattern >> 16) & 1)) >> 16;
  }
};

// Only bfloat16 with bfloat16 stays bfloat16; any mixed expression converts to float.
template <class T>
concept Bfloat16 = std::is_same_v<T, bfloat16>;
template <Bfloat16 T>
constexpr T operator+(T a, T b) {
  return a += b;
}
template <Bfloat16 T>
constexpr T operator-(T a, T b) {
  return a -= b;
}
template <Bfloat16 T>
constexpr T operator*(T a, T b) {
  return a *= b;
}
template <Bfloat16 T>
constexpr T operator/(T a, T b) {
  return a /= b;
}

/// A 4-bit integer. Alone it fills a byte; vectors pack two to a byte, the low half first.
template <bool Signed>
struct nibble {
  int8 value;

  nibble() = default;
  constexpr nibble(int number) : value(Signed ? int8(number << 4) >> 4 : number & 15) {}
  constexpr operator int() const { return value; }
};

}  // namespace espalier::types

using bfloat16 = espalier::types::bfloat16;
using cint16 = espalier::types::complex<int16>;
using cint32 = espalier::types::complex<int32>;
using cint64 = espalier::types::complex<int64>;
using cfloat = espalier::types::complex<float>;
using cbfloat16 = espalier::types::complex<bfloat16>;
using int4 = espalier::types::nibble<true>;
using uint4 = espalier::types::nibble<false>;
using cint16_t = cint16;
using cint32_t = cint32;
using cint64_t = cint64;
using cfloat_t = cfloat;
using int4_t = int4;
using uint4_t = uint4;

template <>
struct std::numeric_limits<bfloat16> : std::numeric_limits<float> {
  static constexpr bool is_iec559 = false;
  static constexpr int digits = 8, digits10 = 2, max_digits10 = 4;

  static constexpr bfloat16 min() { return bfloat16::from_bits(0x0080); }
  static constexpr bfloat16 denorm_min() { return min(); }
  static constexpr bfloat16 max() { return bfloat16::from_bits(0x7f7f); }
  static constexpr bfloat16 lowest() { return -max(); }
  static constexpr bfloat16 epsilon() { return bfloat16::from_bits(0x3c00); }
  static constexpr bfloat16 infinity() { return bfloat16::from_bits(0x7f80); }
  static constexpr bfloat16 quiet_NaN() { return bfloat16::from_bits(0x7fc0); }
};

namespace espalier {

using types::complex;
using int128 = __int128;
using uint128 = unsigned __int128;

template <class T>
struct part_of {
  using type = T;
};
template <class Part>
struct part_of<complex<Part>> {
  using type = Part;
};
/// The type of a complex number's halves; a real type is its own part.
template <class T>
using part_t = typename part_of<T>::type;

template <class T>
inline constexpr bool is_complex = !std::is_same_v<T, part_t<T>>;
template <class T>
inline constexpr bool is_floating = std::is_floating_point_v<part_t<T>> || std::is_same_v<part_t<T>, bfloat16>;
template <class T>
inline constexpr bool is_nibble = std::is_same_v<T, int4> || std::is_same_v<T, uint4>;
template <class T>
inline constexpr bool is_signed = !std::is_unsigned_v<part_t<T>> && !std::is_same_v<T, uint4>;
template <class T>
inline constexpr unsigned bits_of = is_nibble<T> ? 4 : 8 * sizeof(T);
template <class T>
inline constexpr unsigned part_bits = bits_of<part_t<T>>;
template <class T>
inline constexpr unsigned parts_of = is_complex<T> ? 2 : 1;

template <class Part, bool Complex>
using maybe_complex = std::conditional_t<Complex, complex<Part>, Part>;

template <unsigned Bits>
struct integer_of;
template <>
struct integer_of<4> {
  using signed_type = int4;
  using unsigned_type = uint4;
};
template <>
struct integer_of<8> {
  using signed_type = int8;
  using unsigned_type = uint8;
};
template <>
struct integer_of<16> {
  using signed_type = int16;
  using unsigned_type = uint16;
};
template <>
struct integer_of<32> {
  using signed_type = int32;
  using unsigned_type = uint32;
};
template <>
struct integer_of<64> {
  using signed_type = int64;
  using unsigned_type = uint64;
};
template <>
struct integer_of<128> {
  using signed_type = int128;
  using unsigned_type = uint128;
};
template <unsigned Bits>
using int_t = typename integer_of<Bits>::signed_type;
template <unsigned Bits>
using uint_t = typename integer_of<Bits>::unsigned_type;

/// The range of an integer type of up to 64 bits, or of each half of a complex one.
template <class T>
inline constexpr int128 highest = (int128(1) << (part_bits<T> - is_signed<T>)) - 1;
template <class T>
inline constexpr int128 lowest = is_signed<T> ? -highest<T> - 1 : 0;

template <class T>
ESPALIER_INLINE constexpr part_t<T> real_part(T value) {
  if constexpr (is_complex<T>) return value.real;
  else return value;
}

template <class T>
ESPALIER_INLINE constexpr part_t<T> imag_part(T value) {
  if constexpr (is_complex<T>) return value.imag;
  else return part_t<T>(0);
}

/// A C++ conversion of each part. A real value becomes a complex one with no imaginary part.
template <class To, class From>
ESPALIER_INLINE constexpr To convert(From value) {
  if constexpr (is_complex<To>) return {part_t<To>(real_part(value)), part_t<To>(imag_part(value))};
  else return To(value);
}

}  // namespace espalier
