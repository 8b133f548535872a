// Shift-round-saturate and upshift with their costs, under each generation's names for them.
#pragma once

#include "operands.h"

namespace espalier::intrinsics {

/// `Part` is the type of a result's lane, or of each half of a complex one.
template <class Part, class Tag, unsigned N>
ESPALIER_INLINE auto shift_down(const native_accum<Tag, N>& accumulator, int shift) {
  const auto body = [](const auto& accumulator, int shift) {
    return espalier::srs<maybe_complex<Part, Tag::is_complex>>(accumulator, shift);
  };
  return cost::op<Unit::Srs>(body, accumulator, shift);
}

template <unsigned Bits, class T, unsigned N>
ESPALIER_INLINE auto shift_up(const native_vector<T, N>& vector, int shift) {
  using Tag = types::accum_tag<Bits, is_complex<T>, is_floating<T>>;
  return cost::op<Unit::Ups>([](const auto& vector, int shift) { return espalier::ups<Tag>(vector, shift); }, vector,
                             shift);
}

}  // namespace espalier::intrinsics
