// Setting, inserting, extracting and broadcasting on AIE-ML, where the name carries the result's type.
#pragma once

#include "../registers.h"

namespace espalier::intrinsics {

template <class V>
ESPALIER_INLINE V broadcast(typename V::value_type value) {
  const auto body = [](typename V::value_type value) {
    V vector{};
    for (unsigned i = 0; i < V::lanes; ++i) vector.put(i, value);
    return vector;
  };
  return cost::op<Unit::Shuffle>(body, value);
}

}  // namespace espalier::intrinsics

#define ESPALIER_PARTS(type)                                                                 \
  template <espalier::intrinsics::Register R>                                                \
  ESPALIER_INLINE type extract_##type(const R& whole, int index) {                           \
    return espalier::intrinsics::extract<type>(espalier::intrinsics::operand(whole), index); \
  }                                                                                          \
  template <espalier::intrinsics::Register R>                                                \
  ESPALIER_INLINE type set_##type(int index, const R& part) {                                \
    return espalier::intrinsics::insert(type{}, index, espalier::intrinsics::operand(part)); \
  }                                                                                          \
  ESPALIER_INLINE type broadcast_zero_to_##type() { return {}; }
ESPALIER_EACH_REGISTER(ESPALIER_PARTS)
#undef ESPALIER_PARTS

#define ESPALIER_BROADCAST(suffix, type)                             \
  template <class = void>                                            \
  ESPALIER_INLINE type broadcast_to_##type(type::value_type value) { \
    return espalier::intrinsics::broadcast<type>(value);             \
  }                                                                  \
  template <class = void>                                            \
  ESPALIER_INLINE type broadcast_one_to_##type() {                   \
    return broadcast_to_##type(type::value_type{1});                 \
  }                                                                  \
  template <class = void>                                            \
  ESPALIER_INLINE type broadcast_##suffix(type::value_type value) {  \
    return broadcast_to_##type(value);                               \
  }                                                                  \
  ESPALIER_INLINE type broadcast_zero_##suffix() { return {}; }
ESPALIER_BROADCAST(s8, v64int8)
ESPALIER_BROADCAST(u8, v64uint8)
ESPALIER_BROADCAST(s16, v32int16)
ESPALIER_BROADCAST(u16, v32uint16)
ESPALIER_BROADCAST(s32, v16int32)
ESPALIER_BROADCAST(u32, v16uint32)
ESPALIER_BROADCAST(c16, v16cint16)
ESPALIER_BROADCAST(c32, v8cint32)
ESPALIER_BROADCAST(bfloat16, v32bfloat16)
ESPALIER_BROADCAST(float, v16float)
#undef ESPALIER_BROADCAST

/// Replaces a part of a register, or one lane of a vector.
template <espalier::intrinsics::Register R, class Part>
ESPALIER_INLINE auto insert(const R& whole, int index, const Part& part) {
  using espalier::intrinsics::operand;
  if constexpr (sizeof(Part) >= 16) return espalier::intrinsics::insert(operand(whole), index, operand(part));
  else return upd_elem(whole, index, part);
}

template <class T, unsigned N>
ESPALIER_INLINE T extract_elem(const espalier::native_vector<T, N>& vector, int index) {
  return ext_elem(vector, index);
}

template <class T, unsigned N>
ESPALIER_INLINE auto broadcast_elem(const espalier::native_vector<T, N>& vector, int index) {
  return espalier::intrinsics::broadcast<espalier::native_vector<T, N>>(ext_elem(vector, index));
}
