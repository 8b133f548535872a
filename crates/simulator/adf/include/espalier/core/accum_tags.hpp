// Accumulator tags. Each asks for a least width; the device rounds it up to a width that it has.
#pragma once

#include "scalars.hpp"

namespace espalier::types {

template <unsigned Bits, bool Complex, bool Floating = false>
struct accum_tag {
  static constexpr unsigned min_bits = Bits;
  static constexpr bool is_complex = Complex;
  static constexpr bool is_floating = Floating;
};

}  // namespace espalier::types

struct acc16 : espalier::types::accum_tag<16, false> {};
struct acc24 : espalier::types::accum_tag<24, false> {};
struct acc32 : espalier::types::accum_tag<32, false> {};
struct acc40 : espalier::types::accum_tag<40, false> {};
struct acc48 : espalier::types::accum_tag<48, false> {};
struct acc56 : espalier::types::accum_tag<56, false> {};
struct acc64 : espalier::types::accum_tag<64, false> {};
struct acc72 : espalier::types::accum_tag<72, false> {};
struct acc80 : espalier::types::accum_tag<80, false> {};
struct cacc16 : espalier::types::accum_tag<16, true> {};
struct cacc24 : espalier::types::accum_tag<24, true> {};
struct cacc32 : espalier::types::accum_tag<32, true> {};
struct cacc40 : espalier::types::accum_tag<40, true> {};
struct cacc48 : espalier::types::accum_tag<48, true> {};
struct cacc56 : espalier::types::accum_tag<56, true> {};
struct cacc64 : espalier::types::accum_tag<64, true> {};
struct cacc72 : espalier::types::accum_tag<72, true> {};
struct cacc80 : espalier::types::accum_tag<80, true> {};
struct accfloat : espalier::types::accum_tag<32, false, true> {};
struct caccfloat : espalier::types::accum_tag<32, true, true> {};
/// Lets an operation choose the default accumulator of its operands.
struct accauto {};

#if __AIE_ARCH__ == 10
using exact_acc48 = acc48;
using exact_acc80 = acc80;
using exact_cacc48 = cacc48;
using exact_cacc80 = cacc80;
#else
using exact_acc32 = acc32;
using exact_acc64 = acc64;
#endif

namespace espalier {

template <class Tag>
concept AccumTag = requires { Tag::min_bits; };

/// The true width of a lane, or of each half of a complex lane.
template <AccumTag Tag>
inline constexpr unsigned accum_bits = Tag::is_floating ? 32
                                       : is_aie1        ? (Tag::min_bits <= 48 ? 48 : 80)
                                                        : (Tag::min_bits <= 32 && !Tag::is_complex ? 32 : 64);

template <unsigned Bits, bool Complex, bool Floating>
struct tag_of;
template <>
struct tag_of<32, false, false> {
  using type = acc32;
};
template <>
struct tag_of<48, false, false> {
  using type = acc48;
};
template <>
struct tag_of<64, false, false> {
  using type = acc64;
};
template <>
struct tag_of<80, false, false> {
  using type = acc80;
};
template <>
struct tag_of<32, true, false> {
  using type = cacc32;
};
template <>
struct tag_of<48, true, false> {
  using type = cacc48;
};
template <>
struct tag_of<64, true, false> {
  using type = cacc64;
};
template <>
struct tag_of<80, true, false> {
  using type = cacc80;
};
template <>
struct tag_of<32, false, true> {
  using type = accfloat;
};
template <>
struct tag_of<32, true, true> {
  using type = caccfloat;
};

/// The tag that names what the device really uses for `Tag`.
template <AccumTag Tag>
using native_tag_t = typename tag_of<accum_bits<Tag>, Tag::is_complex, Tag::is_floating>::type;

/// A lane as it lies in memory: 48 bits take 64, and 80 take 128.
template <AccumTag Tag>
using accum_part_t = std::conditional_t<Tag::is_floating, float,
                                        int_t<accum_bits<Tag> <= 32   ? 32
                                              : accum_bits<Tag> <= 64 ? 64
                                                                      : 128>>;
template <AccumTag Tag>
using accum_lane_t = maybe_complex<accum_part_t<Tag>, Tag::is_complex>;

/// The value of an integer lane's part. Sums leave the bits above the true width unspecified, which wraps for free.
template <AccumTag Tag>
ESPALIER_INLINE constexpr accum_part_t<Tag> accum_value(accum_part_t<Tag> stored) {
  using Part = accum_part_t<Tag>;
  constexpr unsigned spare = bits_of<Part> - accum_bits<Tag>;
  return Part(uint_t<bits_of<Part>>(stored) << spare) >> spare;
}

}  // namespace espalier
