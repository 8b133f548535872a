// Reading aie::vector and aie::accum from streams and cascades, and the stream operators.
// The calls that write them are those of their native types.
#pragma once

#include <adf/kernel/streams.h>

#include "../accum.hpp"

namespace aie {

/// A value with its TLAST, for `<<` and `>>`. It refers to what it was made from wherever that is a variable.
template <class T, class Bool>
struct tlast {
  T value;
  Bool t_last;

  ESPALIER_INLINE tlast(T payload, Bool last) : value(payload), t_last(last) {}
};

template <class T, class Bool>
tlast(T&&, Bool&&) -> tlast<T, Bool>;

}  // namespace aie

namespace espalier::api {

template <class T, unsigned N>
using port_value_t = std::conditional_t<AccumTag<T>, aie::accum<T, N>, aie::vector<T, N>>;

}  // namespace espalier::api

template <unsigned N, aie_stream_resource_in = aie_stream_resource_in::none, class T>
ESPALIER_INLINE espalier::api::port_value_t<T, N> readincr_v(const input_stream<T>* stream) {
  return espalier::read_lanes<N>(const_cast<input_stream<T>*>(stream), nullptr);
}

template <unsigned N, aie_stream_resource_in = aie_stream_resource_in::none, class T>
ESPALIER_INLINE aie::vector<T, N> readincr_v(const input_stream<T>* stream, bool& last) {
  return espalier::read_lanes<N>(const_cast<input_stream<T>*>(stream), &last);
}

template <unsigned N, class T>
ESPALIER_INLINE espalier::api::port_value_t<T, N> readincr_v(const input_cascade<T>* cascade) {
  return espalier::read_cascade<espalier::port_register_t<T, N>>(cascade->port);
}

// Libraries spell out the template arguments, so these must stand in the manual's order.
template <unsigned N, espalier::AccumTag Tag>
ESPALIER_INLINE aie::accum<Tag, N> readincr_v(const input_stream<std::type_identity_t<Tag>>* cascade) {
  return readincr_v<N>(cascade);
}

template <class T, unsigned N, class Port>
ESPALIER_INLINE void writeincr(Port* port, const espalier::api::port_value_t<std::type_identity_t<T>, N>& value) {
  writeincr(port, value);
}

template <aie_stream_resource_out, class T, unsigned N, class... Last>
ESPALIER_INLINE void writeincr(output_stream<T>* stream, const std::type_identity_t<aie::vector<T, N>>& value,
                               Last... last) {
  writeincr(stream, value, last...);
}

/// The older name of `writeincr`.
template <unsigned N = 0, class Port, class Value, class... Last>
ESPALIER_INLINE void writeincr_v(Port* port, const Value& value, Last... last) {
  writeincr(port, value, last...);
}

namespace espalier::api {

template <class Port, class Value, class... Last>
ESPALIER_INLINE void receive(Port* port, Value& value, Last&... last) {
  if constexpr (aie::Vector<Value> || aie::Accum<Value>) value = readincr_v<Value::size()>(port, last...);
  else value = readincr(port, last...);
}

template <class Port, class T, class Bool>
ESPALIER_INLINE void receive(Port* port, aie::tlast<T, Bool>& both) {
  receive(port, both.value, both.t_last);
}

template <class Port, class Value>
ESPALIER_INLINE void send(Port* port, const Value& value) {
  writeincr(port, value);
}

template <class Port, class T, class Bool>
ESPALIER_INLINE void send(Port* port, const aie::tlast<T, Bool>& both) {
  writeincr(port, both.value, both.t_last);
}

}  // namespace espalier::api

// Each operator takes the port by pointer or by reference, and gives it back in the same way.
#define ESPALIER_STREAM_OPERATOR(symbol, port_type, action)                          \
  template <class T, class Value>                                                    \
  ESPALIER_INLINE port_type<T>& operator symbol(port_type<T>& port, Value&& value) { \
    espalier::api::action(&port, value);                                             \
    return port;                                                                     \
  }                                                                                  \
  template <class T, class Value>                                                    \
    requires std::is_class_v<std::remove_reference_t<Value>>                         \
  ESPALIER_INLINE port_type<T>* operator symbol(port_type<T>* port, Value&& value) { \
    espalier::api::action(port, value);                                              \
    return port;                                                                     \
  }
ESPALIER_STREAM_OPERATOR(>>, input_stream, receive)
ESPALIER_STREAM_OPERATOR(>>, input_cascade, receive)
ESPALIER_STREAM_OPERATOR(<<, output_stream, send)
ESPALIER_STREAM_OPERATOR(<<, output_cascade, send)
#undef ESPALIER_STREAM_OPERATOR
