// Streams, cascades and packet streams, for scalars and native vectors. aie_api/aie_adf.hpp adds the aie:: types.
#pragma once

#include <adf/kernel/ports.h>
#include <espalier/core.hpp>

namespace espalier {

/// A scalar narrower than the stream takes a whole word, as it does on the device.
template <typename T> inline constexpr uint32_t stream_words = (sizeof(T) + 3) / 4;

template <typename T> ESPALIER_PORT_INLINE T read_value(uint32_t port, bool *last = nullptr) {
  const auto read = [](uint32_t port, bool *last) {
    uint32_t words[stream_words<T>];
    const bool ended = stream_read(port, words, stream_words<T>);
    if (last) *last = ended;
    T value;
    __builtin_memcpy(&value, words, sizeof value);
    return value;
  };
  return cost::effect<cost::Unit::StreamRead, stream_words<T>>(read, port, last);
}

template <typename T> ESPALIER_PORT_INLINE void write_value(uint32_t port, const T &value, bool last = false) {
  const auto write = [](uint32_t port, const T &value, bool last) {
    if constexpr (sizeof(T) >= 4) {
      stream_write(port, &value, stream_words<T>, last);
    } else {
      using Bits = std::conditional_t<std::is_integral_v<T>, T, uint_t<8 * sizeof(T)>>;
      const uint32_t word = __builtin_bit_cast(Bits, value);
      stream_write(port, &word, 1, last);
    }
  };
  cost::effect<cost::Unit::StreamWrite, stream_words<T>>(write, port, value, last);
}

/// What `N` lanes of a port of `T` are held in.
template <typename T, unsigned N> struct port_register {
  using type = native_vector<T, N>;
};
template <AccumTag Tag, unsigned N> struct port_register<Tag, N> {
  using type = accum_storage_t<Tag, N>;
};
template <typename T, unsigned N> using port_register_t = typename port_register<T, N>::type;

/// AIE1's cascade is 8 lanes of 48 bits, so a plain vector crosses it 256 bits at a time.
template <typename Register> inline constexpr uint32_t cascade_beats = (sizeof(Register) + 63) / 64;
template <typename T, unsigned N>
inline constexpr uint32_t cascade_beats<native_vector<T, N>> = (N * bits_of<T> - 1) / (is_aie1 ? 256 : 512) + 1;

template <typename Register> ESPALIER_PORT_INLINE Register read_cascade(uint32_t port) {
  const auto read = [](uint32_t port) {
    Register value;
    cascade_read(port, &value, sizeof value, cascade_beats<Register>);
    return value;
  };
  return cost::effect<cost::Unit::CascadeRead, cascade_beats<Register>>(read, port);
}

template <typename Register> ESPALIER_PORT_INLINE void write_cascade(uint32_t port, const Register &value) {
  const auto write = [](uint32_t port, const Register &value) {
    cascade_write(port, &value, sizeof value, cascade_beats<Register>);
  };
  cost::effect<cost::Unit::CascadeWrite, cascade_beats<Register>>(write, port, value);
}

template <unsigned N, typename T> ESPALIER_PORT_INLINE auto read_lanes(input_stream<T> *stream, bool *last) {
  if constexpr (AccumTag<T>) return read_cascade<port_register_t<T, N>>(stream->port);
  else return read_value<native_vector<T, N>>(stream->port, last);
}

template <typename T, typename Register>
ESPALIER_PORT_INLINE void write_lanes(output_stream<T> *stream, const Register &value, bool last) {
  if constexpr (AccumTag<T>) write_cascade(stream->port, value);
  else write_value(stream->port, value, last);
}

} // namespace espalier

template <aie_stream_resource_in = aie_stream_resource_in::none, typename T>
ESPALIER_PORT_INLINE T readincr(input_stream<T> *stream, bool &last) {
  return espalier::read_value<T>(stream->port, &last);
}

template <aie_stream_resource_in = aie_stream_resource_in::none, typename T>
ESPALIER_PORT_INLINE T readincr(input_stream<T> *stream) {
  return espalier::read_value<T>(stream->port);
}

template <aie_stream_resource_out = aie_stream_resource_out::none, typename T>
ESPALIER_PORT_INLINE void writeincr(output_stream<T> *stream, std::type_identity_t<T> value, bool last = false) {
  espalier::write_value(stream->port, value, last);
}

#define ESPALIER_NATIVE_WRITES(name, lanes, ...)                                                                  \
  template <aie_stream_resource_out = aie_stream_resource_out::none, typename T, typename Lane __VA_ARGS__>       \
  ESPALIER_PORT_INLINE void name(output_stream<T> *stream, const espalier::native_vector<Lane, lanes> &value,     \
                                 bool last = false) {                                                             \
    espalier::write_lanes(stream, value, last);                                                                   \
  }                                                                                                               \
  template <typename T, typename Tag __VA_ARGS__>                                                                 \
  ESPALIER_PORT_INLINE void name(output_stream<T> *stream, const espalier::native_accum<Tag, lanes> &value) {     \
    espalier::write_lanes(stream, value, false);                                                                  \
  }                                                                                                               \
  template <typename T, typename Lane __VA_ARGS__>                                                                \
  ESPALIER_PORT_INLINE void name(output_cascade<T> *cascade, const espalier::native_vector<Lane, lanes> &value) { \
    espalier::write_cascade(cascade->port, value);                                                                \
  }                                                                                                               \
  template <typename T, typename Tag __VA_ARGS__>                                                                 \
  ESPALIER_PORT_INLINE void name(output_cascade<T> *cascade, const espalier::native_accum<Tag, lanes> &value) {   \
    espalier::write_cascade(cascade->port, value);                                                                \
  }

#define ESPALIER_NUMBERED_STREAM_CALLS(lanes)                                        \
  template <aie_stream_resource_in = aie_stream_resource_in::none, typename T>       \
  ESPALIER_PORT_INLINE auto readincr_v##lanes(input_stream<T> *stream, bool &last) { \
    return espalier::read_lanes<lanes>(stream, &last);                               \
  }                                                                                  \
  template <aie_stream_resource_in = aie_stream_resource_in::none, typename T>       \
  ESPALIER_PORT_INLINE auto readincr_v##lanes(input_stream<T> *stream) {             \
    return espalier::read_lanes<lanes>(stream, nullptr);                             \
  }                                                                                  \
  template <typename T>                                                              \
  ESPALIER_PORT_INLINE auto readincr_v##lanes(input_cascade<T> *cascade) {           \
    return espalier::read_cascade<espalier::port_register_t<T, lanes>>(cascade->port); \
  }                                                                                  \
  ESPALIER_NATIVE_WRITES(writeincr_v##lanes, lanes)

ESPALIER_NATIVE_WRITES(writeincr, N, , unsigned N)
ESPALIER_NUMBERED_STREAM_CALLS(2)
ESPALIER_NUMBERED_STREAM_CALLS(4)
ESPALIER_NUMBERED_STREAM_CALLS(8)
ESPALIER_NUMBERED_STREAM_CALLS(16)
ESPALIER_NUMBERED_STREAM_CALLS(32)
ESPALIER_NUMBERED_STREAM_CALLS(64)
#undef ESPALIER_NUMBERED_STREAM_CALLS
#undef ESPALIER_NATIVE_WRITES

template <aie_stream_resource_in = aie_stream_resource_in::none>
ESPALIER_PORT_INLINE int32 readincr(input_pktstream *stream, bool &last) {
  return espalier::read_value<int32>(stream->port, &last);
}

template <aie_stream_resource_in = aie_stream_resource_in::none>
ESPALIER_PORT_INLINE int32 readincr(input_pktstream *stream) {
  return espalier::read_value<int32>(stream->port);
}

/// A packet's words have no type: a float, a cint16 or a vector goes as its bits.
template <aie_stream_resource_out = aie_stream_resource_out::none, typename T>
ESPALIER_PORT_INLINE void writeincr(output_pktstream *stream, const T &value, bool last = false) {
  if constexpr (requires { value.get(); }) writeincr(stream, value.get(), last);
  else if constexpr (std::is_floating_point_v<T>) espalier::write_value(stream->port, float(value), last);
  else if constexpr (std::is_scalar_v<T>) espalier::write_value(stream->port, int32(value), last);
  else espalier::write_value(stream->port, value, last);
}

inline uint32 getPacketid(input_pktstream *stream, int branch) { return espalier_packet_id(stream->port, branch); }
inline uint32 getPacketid(output_pktstream *stream, int branch) { return espalier_packet_id(stream->port, branch); }

inline uint32 generateHeader(unsigned type, unsigned id) { return espalier_packet_header(type, id); }

ESPALIER_PORT_INLINE void writeHeader(output_pktstream *stream, unsigned type, unsigned id, bool last = false) {
  writeincr(stream, generateHeader(type, id), last);
}

// The older macros, whose first argument only picks one of the core's two stream ports.
#define READINCR(resource, stream) ::espalier::read_value<int32>((stream)->port)
#define READINCRF(resource, stream) ::espalier::read_value<float>((stream)->port)
#define READINCRW(resource, stream) ::espalier::read_value<v4int32>((stream)->port)
#define READINCRWF(resource, stream) ::espalier::read_value<v4float>((stream)->port)
#define WRITEINCR(resource, stream, ...) ::espalier::write_value((stream)->port, __VA_ARGS__)
#define WRITEINCRF WRITEINCR
#define WRITEINCRW WRITEINCR
#define WRITEINCRWF WRITEINCR
