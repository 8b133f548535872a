// Vector and accumulator registers with the device's size and layout, and their native names.
// aie::vector and aie::accum derive from these, so whatever takes a native type takes them too.
#pragma once

#include "accum_tags.hpp"
#include "described.hpp"
#include "scalars.hpp"

namespace espalier::cost {

template <class T>
inline constexpr unsigned element_of = element_word(part_bits<T>, is_complex<T>, is_floating<T>);

}  // namespace espalier::cost

namespace espalier::types {

template <class T, unsigned N>
struct native_vector;
template <class Tag, unsigned N>
struct native_accum;

// A cast between registers of one size keeps the bits.
#define ESPALIER_REGISTER_CASTS(bytes)                                 \
  template <class To, unsigned Lanes>                                  \
    requires(Lanes * bits_of<To> == 8 * (bytes))                       \
  ESPALIER_INLINE explicit operator native_vector<To, Lanes>() const { \
    return __builtin_bit_cast(native_vector<To, Lanes>, *this);        \
  }                                                                    \
  template <class To, unsigned Lanes>                                  \
    requires(is_aie_ml && Lanes * sizeof(accum_lane_t<To>) == (bytes)) \
  ESPALIER_INLINE explicit operator native_accum<To, Lanes>() const {  \
    return __builtin_bit_cast(native_accum<To, Lanes>, *this);         \
  }

template <class T, unsigned N>
struct alignas(access_alignment(bits_of<T> / 8 * N)) native_vector {
  using value_type = T;
  static constexpr unsigned lanes = N;
  static constexpr unsigned espalier_register = cost::shape_word(
      N * sizeof(T), cost::Class::Vector, cost::element_of<T>);
  ESPALIER_DESCRIBE(native_vector, espalier_register)

  // In a union, so that g++ does not take a copied register apart into scalars.
  union {
    T lane[N];
  };

  ESPALIER_INLINE constexpr T& operator[](unsigned index) { return lane[index]; }
  ESPALIER_INLINE constexpr const T& operator[](unsigned index) const { return lane[index]; }
  ESPALIER_INLINE constexpr T at(unsigned index) const { return lane[index]; }
  ESPALIER_INLINE constexpr void put(unsigned index, T value) { lane[index] = value; }
  ESPALIER_REGISTER_CASTS(N * sizeof(T))
};

/// 4-bit lanes have no address, so code that must take them too uses `at` and `put`.
template <bool Signed, unsigned N>
struct alignas(access_alignment(N / 2)) native_vector<nibble<Signed>, N> {
  using value_type = nibble<Signed>;
  static constexpr unsigned lanes = N;
  static constexpr unsigned espalier_register = cost::shape_word(
      N / 2, cost::Class::Vector, cost::element_word(4, false, false));
  ESPALIER_DESCRIBE(native_vector, espalier_register)

  uint8 pairs[N / 2];

  ESPALIER_INLINE constexpr value_type at(unsigned index) const { return pairs[index / 2] >> (index % 2 * 4); }
  ESPALIER_INLINE constexpr void put(unsigned index, value_type value) {
    uint8& pair = pairs[index / 2];
    pair = index % 2 ? (pair & 0x0f) | (value << 4) : (pair & 0xf0) | (value & 15);
  }
  ESPALIER_REGISTER_CASTS(N / 2)
};

/// Read integer lanes through `accum_value` or `srs`.
template <class Tag, unsigned N>
struct alignas(access_alignment(N * sizeof(accum_lane_t<Tag>))) native_accum {
  using value_type = Tag;
  static constexpr unsigned lanes = N;
  static constexpr unsigned espalier_register = cost::shape_word(
      N * sizeof(accum_lane_t<Tag>), cost::Class::Accumulator, cost::element_word(accum_bits<Tag>, Tag::is_complex, Tag::is_floating));
  ESPALIER_DESCRIBE(native_accum, espalier_register)

  union {
    accum_lane_t<Tag> lane[N];
  };

  ESPALIER_REGISTER_CASTS(N * sizeof(accum_lane_t<Tag>))
};

#undef ESPALIER_REGISTER_CASTS

}  // namespace espalier::types

namespace espalier {

using types::native_accum;
using types::native_vector;

/// The register behind an accumulator. AIE1 sums floats in vector registers.
template <AccumTag Tag, unsigned N>
using accum_storage_t = std::conditional_t<is_aie1 && Tag::is_floating, native_vector<accum_lane_t<Tag>, N>,
                                           native_accum<native_tag_t<Tag>, N>>;

}  // namespace espalier

#define ESPALIER_NATIVE_NAMES(storage, type, a, b, c, d) \
  using v##a##type = espalier::storage<type, a>;         \
  using v##b##type = espalier::storage<type, b>;         \
  using v##c##type = espalier::storage<type, c>;         \
  using v##d##type = espalier::storage<type, d>;

ESPALIER_NATIVE_NAMES(native_vector, int8, 16, 32, 64, 128)
ESPALIER_NATIVE_NAMES(native_vector, uint8, 16, 32, 64, 128)
ESPALIER_NATIVE_NAMES(native_vector, int16, 8, 16, 32, 64)
ESPALIER_NATIVE_NAMES(native_vector, uint16, 8, 16, 32, 64)
ESPALIER_NATIVE_NAMES(native_vector, int32, 4, 8, 16, 32)
ESPALIER_NATIVE_NAMES(native_vector, uint32, 4, 8, 16, 32)
ESPALIER_NATIVE_NAMES(native_vector, int64, 2, 4, 8, 16)
ESPALIER_NATIVE_NAMES(native_vector, cint16, 4, 8, 16, 32)
ESPALIER_NATIVE_NAMES(native_vector, cint32, 2, 4, 8, 16)
ESPALIER_NATIVE_NAMES(native_vector, cint64, 1, 2, 4, 8)
ESPALIER_NATIVE_NAMES(native_vector, float, 4, 8, 16, 32)
ESPALIER_NATIVE_NAMES(native_vector, cfloat, 2, 4, 8, 16)

#if __AIE_ARCH__ == 10
ESPALIER_NATIVE_NAMES(native_accum, acc48, 8, 16, 32, 64)
ESPALIER_NATIVE_NAMES(native_accum, cacc48, 4, 8, 16, 32)
ESPALIER_NATIVE_NAMES(native_accum, acc80, 2, 4, 8, 16)
ESPALIER_NATIVE_NAMES(native_accum, cacc80, 1, 2, 4, 8)
#else
ESPALIER_NATIVE_NAMES(native_vector, int4, 32, 64, 128, 256)
ESPALIER_NATIVE_NAMES(native_vector, uint4, 32, 64, 128, 256)
ESPALIER_NATIVE_NAMES(native_vector, bfloat16, 8, 16, 32, 64)
ESPALIER_NATIVE_NAMES(native_vector, cbfloat16, 4, 8, 16, 32)
ESPALIER_NATIVE_NAMES(native_accum, acc32, 8, 16, 32, 64)
ESPALIER_NATIVE_NAMES(native_accum, acc64, 4, 8, 16, 32)
ESPALIER_NATIVE_NAMES(native_accum, cacc64, 2, 4, 8, 16)
ESPALIER_NATIVE_NAMES(native_accum, accfloat, 8, 16, 32, 64)
ESPALIER_NATIVE_NAMES(native_accum, caccfloat, 4, 8, 16, 32)
using v2int4 = espalier::native_vector<int4, 2>;
using v2uint4 = espalier::native_vector<uint4, 2>;
#endif

#undef ESPALIER_NATIVE_NAMES
