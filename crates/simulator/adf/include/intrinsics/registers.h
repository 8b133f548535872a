// Making, casting, joining and parting registers, and reaching their lanes: what both generations share.
#pragma once

#include "operands.h"
#include "register_names.h"

namespace espalier::intrinsics {

template <class To, class From>
ESPALIER_INLINE To cast(const From& from) {
  static_assert(sizeof(To) == sizeof(From), "a cast between registers keeps their size");
  return cost::op<Unit::Free>([](const From& from) { return __builtin_bit_cast(To, from); }, from);
}

/// Like the device, takes an index past the last part modulo their number.
template <class Part, class Whole>
ESPALIER_INLINE Part extract(const Whole& whole, int index) {
  static_assert(sizeof(Part) <= sizeof(Whole), "the register is smaller than the part to extract");
  const auto body = [](const Whole& whole, unsigned index) {
    Part part;
    const unsigned offset = index % (sizeof(Whole) / sizeof(Part)) * sizeof(Part);
    __builtin_memcpy(&part, reinterpret_cast<const char*>(&whole) + offset, sizeof(Part));
    return part;
  };
  return cost::op<Unit::Regroup>(body, whole, index);
}

template <class Whole, class Part>
ESPALIER_INLINE Whole insert(const Whole& whole, int index, const Part& part) {
  static_assert(sizeof(Part) <= sizeof(Whole), "the register is smaller than the part to insert");
  const auto body = [](Whole whole, unsigned index, const Part& part) {
    const unsigned offset = index % (sizeof(Whole) / sizeof(Part)) * sizeof(Part);
    __builtin_memcpy(reinterpret_cast<char*>(&whole) + offset, &part, sizeof(Part));
    return whole;
  };
  return cost::op<Unit::Regroup>(body, whole, index, part);
}

template <class Part, class... Rest>
ESPALIER_INLINE auto join(const Part& first, const Rest&... rest) {
  static_assert((std::is_same_v<Part, Rest> && ...), "concat joins registers of one type");
  const auto body = [](const auto&... parts) {
    const Part joined[] = {parts...};
    return __builtin_bit_cast(resized_t<Part, Part::lanes * sizeof...(parts)>, joined);
  };
  return cost::op<Unit::Regroup>(body, first, rest...);
}

}  // namespace espalier::intrinsics

// Undefined lanes are zero, so that every run gives the same result.
#define ESPALIER_REGISTER(type)                                                   \
  ESPALIER_INLINE type undef_##type() { return {}; }                              \
  ESPALIER_INLINE type null_##type() { return {}; }                               \
  template <espalier::intrinsics::Register R>                                     \
  ESPALIER_INLINE type as_##type(const R& from) {                                 \
    return espalier::intrinsics::cast<type>(espalier::intrinsics::operand(from)); \
  }
ESPALIER_EACH_REGISTER(ESPALIER_REGISTER)
#undef ESPALIER_REGISTER

#define ESPALIER_SCALAR_CAST(type)             \
  template <class From>                        \
    requires(sizeof(From) == sizeof(type))     \
  ESPALIER_INLINE type as_##type(From value) { \
    return __builtin_bit_cast(type, value);    \
  }
ESPALIER_SCALAR_CAST(int32)
ESPALIER_SCALAR_CAST(uint32)
ESPALIER_SCALAR_CAST(int64)
ESPALIER_SCALAR_CAST(float)
ESPALIER_SCALAR_CAST(cint16)
ESPALIER_SCALAR_CAST(cint32)
ESPALIER_SCALAR_CAST(cfloat)
#undef ESPALIER_SCALAR_CAST

// Intrinsics that have a namesake in aie:: name a native type, so that the namesake wins for aie:: operands.
template <class T, unsigned N, class... Rest>
ESPALIER_INLINE auto concat(const espalier::native_vector<T, N>& first, const Rest&... rest) {
  return espalier::intrinsics::join(first, espalier::intrinsics::operand(rest)...);
}

template <class Tag, unsigned N, class... Rest>
ESPALIER_INLINE auto concat(const espalier::native_accum<Tag, N>& first, const Rest&... rest) {
  return espalier::intrinsics::join(first, espalier::intrinsics::operand(rest)...);
}

template <class T, unsigned N>
ESPALIER_INLINE T ext_elem(const espalier::native_vector<T, N>& vector, int index) {
  const auto body = [](const auto& vector, unsigned index) { return vector.at(index % N); };
  return espalier::cost::op<espalier::cost::Unit::ExtractLane>(body, vector, index);
}

template <class T, unsigned N>
ESPALIER_INLINE auto upd_elem(const espalier::native_vector<T, N>& vector, int index, std::type_identity_t<T> value) {
  const auto body = [](auto vector, unsigned index, T value) {
    vector.put(index % N, value);
    return vector;
  };
  return espalier::cost::op<espalier::cost::Unit::InsertLane>(body, vector, index, value);
}

/// Replaces the 64 bits at `index` with two halves.
template <class T, unsigned N>
  requires(espalier::part_bits<T> == 32)
ESPALIER_INLINE auto upd_elem(const espalier::native_vector<T, N>& vector, int index, espalier::part_t<T> low,
                              espalier::part_t<T> high) {
  using Pairs = espalier::native_vector<espalier::complex<espalier::part_t<T>>, sizeof vector / 8>;
  return espalier::native_vector<T, N>(upd_elem(Pairs(vector), index, {low, high}));
}

/// Moves every lane up by one, and puts `value` into lane 0.
template <class T, unsigned N>
ESPALIER_INLINE auto shft_elem(const espalier::native_vector<T, N>& vector, std::type_identity_t<T> value) {
  const auto body = [](const auto& vector, T value) {
    espalier::native_vector<T, N> shifted;
    shifted.lane[0] = value;
    for (unsigned i = 1; i < N; ++i) shifted.lane[i] = vector.lane[i - 1];
    return shifted;
  };
  return espalier::cost::op<espalier::cost::Unit::InsertLane>(body, vector, value);
}

/// Doubles the width of each lane. On AIE1 unsigned bytes become signed 16-bit lanes.
template <class T, unsigned N>
ESPALIER_INLINE auto unpack(const espalier::native_vector<T, N>& vector) {
  using namespace espalier;
  using Wide = std::conditional_t<is_signed<T> || is_aie1, int_t<2 * bits_of<T>>, uint_t<2 * bits_of<T>>>;
  const auto body = [](const auto& vector) {
    native_vector<Wide, N> wide;
    for (unsigned i = 0; i < N; ++i) wide.lane[i] = Wide(vector.at(i));
    return wide;
  };
  return cost::op<cost::Unit::Unpack>(body, vector);
}

namespace espalier::intrinsics {

template <class Narrow, class T, unsigned N>
ESPALIER_INLINE auto pack(const native_vector<T, N>& vector) {
  const auto body = [](const auto& vector) {
    native_vector<Narrow, N> narrow{};
    for (unsigned i = 0; i < N; ++i) narrow.put(i, saturate<Narrow>(int(vector.lane[i]), tile_modes.saturation));
    return narrow;
  };
  return cost::op<Unit::Pack>(body, vector);
}

}  // namespace espalier::intrinsics

/// Halves the width of each lane, by the tile's saturation mode.
template <class T, unsigned N>
ESPALIER_INLINE auto pack(const espalier::native_vector<T, N>& vector) {
  using namespace espalier;
  return intrinsics::pack<std::conditional_t<is_signed<T>, int_t<bits_of<T> / 2>, uint_t<bits_of<T> / 2>>>(vector);
}

template <class T, unsigned N>
ESPALIER_INLINE auto upack(const espalier::native_vector<T, N>& vector) {
  return espalier::intrinsics::pack<espalier::uint_t<espalier::bits_of<T> / 2>>(vector);
}
