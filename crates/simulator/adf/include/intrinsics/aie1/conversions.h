// Between AIE1's accumulators and vectors.
#pragma once

#include "../shift.h"

// Each gives the first type from 48-bit lanes, and the second from 80-bit lanes.
#define ESPALIER_SRS(name, From48, From80)                                                  \
  template <class Tag, unsigned N>                                                          \
  ESPALIER_INLINE auto name(const espalier::native_accum<Tag, N>& accumulator, int shift) { \
    using Part = std::conditional_t<espalier::accum_bits<Tag> == 48, From48, From80>;       \
    static_assert(!std::is_void_v<Part>, #name " takes a 48-bit accumulator");              \
    return espalier::intrinsics::shift_down<Part>(accumulator, shift);                      \
  }
ESPALIER_SRS(bsrs, int8, void)
ESPALIER_SRS(ubsrs, uint8, void)
ESPALIER_SRS(srs, int16, int32)
ESPALIER_SRS(fsrs, int16, int32)
ESPALIER_SRS(lsrs, int32, int64)
#undef ESPALIER_SRS

/// As `srs`, with the lanes of the lower and the upper half taken in turn.
template <class Tag, unsigned N>
ESPALIER_INLINE auto srs_ilv(const espalier::native_accum<Tag, N>& accumulator, int shift) {
  using namespace espalier;
  const auto body = [](const auto& accumulator, int shift) {
    const auto halves = ::srs(accumulator, shift);
    auto interleaved = halves;
    for (unsigned i = 0; i < N; ++i) interleaved.lane[i] = halves.lane[i / 2 + i % 2 * (N / 2)];
    return interleaved;
  };
  return cost::op<cost::Unit::Srs>(body, accumulator, shift);
}

template <class Tag, unsigned N>
ESPALIER_INLINE auto srsI(const espalier::native_accum<Tag, N>& accumulator, int shift) {
  return srs_ilv(accumulator, shift);
}

template <class T, unsigned N>
ESPALIER_INLINE auto ups(const espalier::native_vector<T, N>& vector, int shift) {
  return espalier::intrinsics::shift_up<48>(vector, shift);
}

template <class T, unsigned N>
ESPALIER_INLINE auto lups(const espalier::native_vector<T, N>& vector, int shift) {
  return espalier::intrinsics::shift_up<80>(vector, shift);
}
