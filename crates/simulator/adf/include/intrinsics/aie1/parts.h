// Updating and extracting parts of a register. v, w, x and y name 128, 256, 512 and 1024 bits.
#pragma once

#include "../registers.h"

namespace espalier::intrinsics {

template <class V, unsigned Bits>
using with_bits_t = resized_t<V, Bits / bits_of<element_t<V>>>;

template <class R>
using half_t = resized_t<R, lanes_of<R> / 2>;

}  // namespace espalier::intrinsics

#define ESPALIER_PART(letter, bits)                                                           \
  template <espalier::intrinsics::Vector V>                                                   \
  ESPALIER_INLINE auto ext_##letter(const V& whole, int index) {                              \
    using namespace espalier::intrinsics;                                                     \
    return extract<with_bits_t<V, bits>>(operand(whole), index);                              \
  }                                                                                           \
  template <espalier::intrinsics::Vector V>                                                   \
  ESPALIER_INLINE auto upd_##letter(const V& whole, int index,                                \
                                    const espalier::intrinsics::with_bits_t<V, bits>& part) { \
    return espalier::intrinsics::insert(espalier::intrinsics::operand(whole), index, part);   \
  }
ESPALIER_PART(v, 128)
ESPALIER_PART(w, 256)
ESPALIER_PART(x, 512)
#undef ESPALIER_PART

// The older spellings, with the index in the name.
#define ESPALIER_NUMBERED_PART(letter, index)                                  \
  template <espalier::intrinsics::Vector V>                                    \
  ESPALIER_INLINE auto ext_##letter##index(const V& whole) {                   \
    return ext_##letter(whole, index);                                         \
  }                                                                            \
  template <espalier::intrinsics::Vector V, class Part>                        \
  ESPALIER_INLINE auto upd_##letter##index(const V& whole, const Part& part) { \
    return upd_##letter(whole, index, part);                                   \
  }
#define ESPALIER_FOUR_PARTS(letter, a, b, c, d) \
  ESPALIER_NUMBERED_PART(letter, a)             \
  ESPALIER_NUMBERED_PART(letter, b)             \
  ESPALIER_NUMBERED_PART(letter, c)             \
  ESPALIER_NUMBERED_PART(letter, d)
ESPALIER_FOUR_PARTS(v, 0, 1, 2, 3)
ESPALIER_FOUR_PARTS(v, 4, 5, 6, 7)
ESPALIER_FOUR_PARTS(w, 0, 1, 2, 3)
#undef ESPALIER_FOUR_PARTS
#undef ESPALIER_NUMBERED_PART

#define ESPALIER_HALF(name, index)                                                               \
  template <espalier::intrinsics::Register R>                                                    \
  ESPALIER_INLINE auto ext_##name(const R& whole) {                                              \
    using namespace espalier::intrinsics;                                                        \
    return extract<half_t<R>>(operand(whole), index);                                            \
  }                                                                                              \
  template <espalier::intrinsics::Register R>                                                    \
  ESPALIER_INLINE auto upd_##name(const R& whole, const espalier::intrinsics::half_t<R>& half) { \
    return espalier::intrinsics::insert(espalier::intrinsics::operand(whole), index, half);      \
  }
ESPALIER_HALF(lo, 0)
ESPALIER_HALF(hi, 1)
#undef ESPALIER_HALF

// A larger register of which one part is defined.
#define ESPALIER_SET(name, bits, update)                                      \
  template <espalier::intrinsics::Vector V>                                   \
  ESPALIER_INLINE auto name(int index, const V& part) {                       \
    return update(espalier::intrinsics::with_bits_t<V, bits>{}, index, part); \
  }
ESPALIER_SET(wset_v, 256, upd_v)
ESPALIER_SET(xset_v, 512, upd_v)
ESPALIER_SET(xset_w, 512, upd_w)
ESPALIER_SET(yset_v, 1024, upd_v)
ESPALIER_SET(yset_w, 1024, upd_w)
ESPALIER_SET(yset_x, 1024, upd_x)
#undef ESPALIER_SET
