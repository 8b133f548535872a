// Buffer ports: input_buffer, output_buffer, and their asynchronous and circular forms.
#pragma once

#include <adf/kernel/ports.h>

namespace adf {

namespace direction {
struct in {};
struct out {};
struct inout {};
} // namespace direction

namespace locking {
struct sync {};
struct async {};
} // namespace locking

namespace addressing {
struct linear {};
struct circular {};
} // namespace addressing

/// The size comes from the graph: from `dimensions`, or from the other end of the connection.
inline constexpr uint32_t inherited_extent = ~0u;
inline constexpr uint32_t inherited_margin = ~0u;

template <uint32_t... Sizes> struct extents {
  static constexpr bool inherited = ((Sizes == inherited_extent) || ...);
  static constexpr uint32_t elements = inherited ? 0 : (1u * ... * Sizes);
};

template <uint32_t Elements> struct margin {
  static constexpr uint32_t elements = Elements;
};

template <typename Extents = extents<inherited_extent>, typename Locking = locking::sync,
          typename Addressing = addressing::linear, typename Margin = margin<0>>
struct io_buffer_config {
  using extents_type = Extents;
  using locking_mode = Locking;
  using addressing_mode = Addressing;
  using margin_type = Margin;
};

/// The margin always lies just before the new data, so a circular buffer is a linear one that never has to wrap.
template <typename T, typename Direction, typename Config = io_buffer_config<>> class io_buffer {
public:
  using value_type = T;
  using size_type = uint32_t;
  using pointer = T *;

  io_buffer(uint32_t port, void *start, uint32_t elements, uint32_t margin_elements)
      : start_(static_cast<T *>(start)), port_(port), elements_(elements), margin_(margin_elements) {}

  /// A view of the kernel's own memory, for the sake of the iterators. It belongs to no port.
  io_buffer(T *start, uint32_t elements, uint32_t margin_elements) : io_buffer(~0u, start, elements, margin_elements) {}

  T *data() const { return start_; }
  T *base() const { return start_; }
  uint32_t size() const { return elements_; }
  uint32_t margin() const { return margin_; }
  uint32_t size_incl_margin() const { return elements_ + margin_; }

  ESPALIER_PORT_INLINE void acquire() { start_ = static_cast<T *>(espalier::buffer_acquire(port_)); }
  ESPALIER_PORT_INLINE void release() { espalier::buffer_release(port_); }

private:
  T *start_;
  uint32_t port_, elements_, margin_;
};

#define ESPALIER_BUFFER_ALIASES(name, way, lock, address)                                                            \
  template <typename T, typename Extents = extents<inherited_extent>, typename Margin = margin<0>>                   \
  using name = io_buffer<T, direction::way, io_buffer_config<Extents, locking::lock, addressing::address, Margin>>;  \
  template <typename T, uint32_t Size = inherited_extent, uint32_t Margin = 0>                                       \
  using name##_1d = name<T, extents<Size>, margin<Margin>>;                                                          \
  template <typename T, uint32_t Size0 = inherited_extent, uint32_t Size1 = inherited_extent>                        \
  using name##_2d = name<T, extents<Size0, Size1>>;

ESPALIER_BUFFER_ALIASES(input_buffer, in, sync, linear)
ESPALIER_BUFFER_ALIASES(output_buffer, out, sync, linear)
ESPALIER_BUFFER_ALIASES(input_async_buffer, in, async, linear)
ESPALIER_BUFFER_ALIASES(output_async_buffer, out, async, linear)
ESPALIER_BUFFER_ALIASES(input_circular_buffer, in, sync, circular)
ESPALIER_BUFFER_ALIASES(output_circular_buffer, out, sync, circular)
ESPALIER_BUFFER_ALIASES(input_async_circular_buffer, in, async, circular)
ESPALIER_BUFFER_ALIASES(output_async_circular_buffer, out, async, circular)
#undef ESPALIER_BUFFER_ALIASES

} // namespace adf
