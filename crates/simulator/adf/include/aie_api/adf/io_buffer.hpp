// Iterators over buffer ports. Each starts at the margin, and a circular one wraps at the end of the new data.
#pragma once

#include <adf/kernel/buffers.h>

#include "../iterator.hpp"

namespace aie {

#define ESPALIER_ON_BUFFER(name, ...)                                                                     \
  template <__VA_ARGS__ __VA_OPT__(, ) aie_dm_resource = aie_dm_resource::none, class T, class Direction, \
            class Config>                                                                                 \
  ESPALIER_INLINE auto name(const adf::io_buffer<T, Direction, Config>& buffer)

#define ESPALIER_BUFFER_ITERATORS(begin)                                                                           \
  ESPALIER_ON_BUFFER(begin) { return aie::begin(buffer.data(), buffer.size_incl_margin()); }                       \
  ESPALIER_ON_BUFFER(begin##_circular) { return aie::begin##_circular(buffer.data(), buffer.size_incl_margin()); } \
  ESPALIER_ON_BUFFER(begin##_random_circular) { return aie::begin##_circular(buffer); }                            \
  ESPALIER_ON_BUFFER(begin##_vector, unsigned Elems) { return aie::begin##_vector<Elems>(buffer.data()); }         \
  ESPALIER_ON_BUFFER(begin##_restrict_vector, unsigned Elems) {                                                    \
    return aie::begin##_restrict_vector<Elems>(buffer.data());                                                     \
  }                                                                                                                \
  ESPALIER_ON_BUFFER(begin##_unaligned_vector, unsigned Elems) {                                                   \
    return aie::begin##_unaligned_vector<Elems>(buffer.data());                                                    \
  }                                                                                                                \
  ESPALIER_ON_BUFFER(begin##_vector_circular, unsigned Elems) {                                                    \
    return aie::begin##_vector_circular<Elems>(buffer.data(), buffer.size_incl_margin());                          \
  }                                                                                                                \
  ESPALIER_ON_BUFFER(begin##_vector_circular, unsigned Elems, size_t Size) {                                       \
    return aie::begin##_vector_circular<Elems>(buffer.data(), Size);                                               \
  }                                                                                                                \
  ESPALIER_ON_BUFFER(begin##_vector_random_circular, unsigned Elems) {                                             \
    return aie::begin##_vector_circular<Elems>(buffer);                                                            \
  }
ESPALIER_BUFFER_ITERATORS(begin)
ESPALIER_BUFFER_ITERATORS(cbegin)
#undef ESPALIER_BUFFER_ITERATORS
#undef ESPALIER_ON_BUFFER

}  // namespace aie
