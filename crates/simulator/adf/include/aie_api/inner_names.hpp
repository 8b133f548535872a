// The classes and helpers of aie::detail that libraries use. Their template parameters differ from the public ones.
#pragma once

#include "fft.hpp"
#include "iterator.hpp"

namespace espalier::api {

/// The one stride for which the inner iterators are the public ones.
template <size_t Stride, class Iterator>
struct with_unit_stride {
  static_assert(Stride == 1, "Espalier lacks the iterators of aie::detail with a stride other than 1");
  using type = Iterator;
};

}  // namespace espalier::api

namespace aie::detail {

template <class T, unsigned Elems, size_t Stride, aie_dm_resource = aie_dm_resource::none>
using vector_iterator = typename with_unit_stride<Stride, aie::vector_iterator<T, Elems>>::type;
template <class T, unsigned Elems, size_t Stride, aie_dm_resource = aie_dm_resource::none>
using restrict_vector_iterator = vector_iterator<T, Elems, Stride>;
template <class T, size_t Size, size_t Stride, aie_dm_resource = aie_dm_resource::none>
using random_circular_iterator = typename with_unit_stride<Stride, aie::random_circular_iterator<T, Size>>::type;
template <class T, unsigned Elems, size_t Size, size_t Stride, aie_dm_resource = aie_dm_resource::none>
using vector_random_circular_iterator =
    typename with_unit_stride<Stride, aie::vector_random_circular_iterator<T, Elems, Size>>::type;

/// `Stage` only picks the device's code for a vectorization. `begin_stage` may end in a vectorization of its own.
template <unsigned Vectorization, unsigned Stage, unsigned Radix, class Input, class Output = Input,
          class Twiddle = cint16>
struct fft_dit : aie::fft_dit<Vectorization, Radix, Input, Output, Twiddle> {
  using Public = aie::fft_dit<Vectorization, Radix, Input, Output, Twiddle>;
  using Public::Public;

  template <class... Rest>
  ESPALIER_INLINE auto begin_stage(const Input *samples, Rest... rest) const {
    const std::tuple given(rest..., Vectorization);
    return [&]<size_t... Index>(std::index_sequence<Index...>) __aie_inline {
      return
          typename Public::stage_iterator{samples, {std::get<Index>(given)...}, unsigned(std::get<Radix - 1>(given))};
    }
    (std::make_index_sequence<Radix - 1>());
  }
};

namespace utils {

constexpr unsigned clz(unsigned value) { return value == 0 ? 32 : __builtin_clz(value); }
/// The places of the highest and the lowest set bit.
constexpr unsigned fls(unsigned value) { return 31 - clz(value); }
constexpr unsigned ffs(unsigned value) { return fls(value & -value); }
constexpr unsigned log2(unsigned value) { return fls(value); }
template <class T>
constexpr bool is_powerof2(T value) {
  return value != 0 && (value & (value - 1)) == 0;
}
constexpr unsigned ceildiv(unsigned value, unsigned divisor) { return (value + divisor - 1) / divisor; }

template <class T, class... Choices>
inline constexpr bool is_one_of_v = is_one_of<T, Choices...>;
template <class T>
using get_complex_component_type_t = part_t<T>;
template <class T>
using remove_all_t = std::remove_cvref_t<T>;
template <bool Signed, unsigned Bits>
using get_integer_type_t = std::conditional_t<Signed, int_t<Bits>, uint_t<Bits>>;

}  // namespace utils
}  // namespace aie::detail
