// Streams, cascades and packet streams, for scalars and native vectors. aie_api/aie_adf.hpp adds the aie:: types.
#pragma once

#include <adf/kernel/ports.h>
#include <espalier/core.hpp>

namespace espalier {

/// A scalar narrower than the stream takes a whole word, as it does on the device.
template <typename T> ESPALIER_PORT_INLINE T read_value(uint32_t port, bool &last) {
  if constexpr (sizeof(T) < 4) {
    uint32_t word;
    last = stream_read(port, &word, 1);
    return __builtin_bit_cast(T, uint_t<8 * sizeof(T)>(word));
  } else {
    T value;
    last = stream_read(port, &value, sizeof(T) / 4);
    return value;
  }
}

template <typename T> ESPALIER_PORT_INLINE void write_value(uint32_t port, const T &value, bool last) {
  if constexpr (sizeof(T) >= 4) {
    stream_write(port, &value, sizeof(T) / 4, last);
  } else if constexpr (std::is_integral_v<T>) {
    write_value(port, int32_t(value), last);
  } else {
    write_value(port, uint32_t(__builtin_bit_cast(uint_t<8 * sizeof(T)>, value)), last);
  }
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
  Register value;
  cascade_read(port, &value, sizeof value, cascade_beats<Register>);
  return value;
}

template <typename Register> ESPALIER_PORT_INLINE void write_cascade(uint32_t port, const Register &value) {
  cascade_write(port, &value, sizeof value, cascade_beats<Register>);
}

template <unsigned N, typename T> ESPALIER_PORT_INLINE auto read_lanes(input_stream<T> *stream, bool &last) {
  if constexpr (AccumTag<T>) return last = false, read_cascade<port_register_t<T, N>>(stream->port);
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
  return espalier::read_value<T>(stream->port, last);
}

template <aie_stream_resource_in = aie_stream_resource_in::none, typename T>
ESPALIER_PORT_INLINE T readincr(input_stream<T> *stream) {
  bool last;
  return espalier::read_value<T>(stream->port, last);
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
    return espalier::read_lanes<lanes>(stream, last);                                \
  }                                                                                  \
  template <aie_stream_resource_in = aie_stream_resource_in::none, typename T>       \
  ESPALIER_PORT_INLINE auto readincr_v##lanes(input_stream<T> *stream) {             \
    bool last;                                                                       \
    return espalier::read_lanes<lanes>(stream, last);                                \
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
  return espalier::read_value<int32>(stream->port, last);
}

template <aie_stream_resource_in = aie_stream_resource_in::none>
ESPALIER_PORT_INLINE int32 readincr(input_pktstream *stream) {
  bool last;
  return readincr(stream, last);
}

template <aie_stream_resource_out = aie_stream_resource_out::none>
ESPALIER_PORT_INLINE void writeincr(output_pktstream *stream, int32 value, bool last = false) {
  espalier::write_value(stream->port, value, last);
}

inline uint32 getPacketid(input_pktstream *stream, int branch) { return espalier_packet_id(stream->port, branch); }
inline uint32 getPacketid(output_pktstream *stream, int branch) { return espalier_packet_id(stream->port, branch); }

inline uint32 generateHeader(unsigned type, unsigned id) { return espalier_packet_header(type, id); }

ESPALIER_PORT_INLINE void writeHeader(output_pktstream *stream, unsigned type, unsigned id, bool last = false) {
  writeincr(stream, generateHeader(type, id), last);
}
