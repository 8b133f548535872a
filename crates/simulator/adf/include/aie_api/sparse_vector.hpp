// AIE-ML's sparse vectors. The host keeps them with their zeros put back.
#pragma once

#include "vector.hpp"

namespace aie {

template <class T, unsigned Elems = native_vector_length_v<T>>
struct sparse_vector {
  static_assert(detail::is_aie_ml || Elems == 0, "only AIE-ML has sparse vectors");
  static constexpr detail::kind operand_kind = detail::kind::sparse_vector;
  using value_type = T;

  vector<T, Elems> dense;

  static constexpr unsigned type_bits() { return detail::bits_of<T>; }
  static constexpr unsigned size() { return Elems; }

  template <unsigned ElemsIn>
  ESPALIER_INLINE sparse_vector& insert(unsigned index, const sparse_vector<T, ElemsIn>& part) {
    dense.insert(index, part.dense);
    return *this;
  }

  template <unsigned ElemsOut>
  ESPALIER_INLINE sparse_vector<T, ElemsOut> extract(unsigned index) const {
    return {dense.template extract<ElemsOut>(index)};
  }
};

/// In memory, each 64 bytes are a 64-bit mask, then the bytes that it marks, then padding to 32 bits.
template <class T, unsigned Elems, aie_dm_resource = aie_dm_resource::none>
class sparse_vector_input_buffer_stream {
 public:
  using vector_type = sparse_vector<std::remove_const_t<T>, Elems>;

  ESPALIER_INLINE explicit sparse_vector_input_buffer_stream(const T* start)
      : next_(reinterpret_cast<const uint8*>(start)) {}

  ESPALIER_INLINE vector_type pop() {
    constexpr auto body = [](const uint8** next) {
      vector_type out;
      for (unsigned block = 0; block < sizeof out; block += 64) {
        uint64 present;
        __builtin_memcpy(&present, *next, sizeof present);
        const uint8* bytes = *next + sizeof present;
        *next = bytes + (__builtin_popcountll(present) + 3) / 4 * 4;
        for (; present; present &= present - 1) detail::bytes_of(out)[block + __builtin_ctzll(present)] = *bytes++;
      }
      return out;
    };
    return detail::effect<detail::Unit::Load, sizeof(vector_type) / 64>(body, &next_);
  }

  ESPALIER_INLINE sparse_vector_input_buffer_stream& operator>>(vector_type& v) {
    v = pop();
    return *this;
  }

 private:
  const uint8* next_;
};

}  // namespace aie
