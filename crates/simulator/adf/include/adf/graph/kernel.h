// Kernels in a graph: their ports come from the signature of their function.
#pragma once

#include <adf/graph/ports.h>
#include <array>
#include <cxxabi.h>
#include <espalier/core.hpp>
#include <ratio>
#include <typeinfo>

namespace espalier::graph {

/// The name of `T`, or of each half of a complex `T`, as PLIO files know it. Anything else travels as words.
template <typename T> constexpr const char *scalar_name() {
  using Part = part_t<std::remove_cv_t<T>>;
  constexpr const char *integers[][2] = {
      {"uint8", "int8"}, {"uint16", "int16"}, {"uint32", "int32"}, {"uint64", "int64"}};
  if constexpr (std::is_same_v<Part, float>) return "float";
  else if constexpr (std::is_same_v<Part, bfloat16>) return "bfloat16";
  else if constexpr (is_nibble<Part>) return integers[0][is_signed<Part>];
  else if constexpr (std::is_integral_v<Part>) return integers[__builtin_ctz(sizeof(Part))][std::is_signed_v<Part>];
  else return "word";
}

struct argument {
  const char *kind, *direction, *scalar;
  uint32_t element_bits, elements = 0, margin_elements = 0;
  bool asynchronous = false, circular = false;
  /// Of each lane of a cascade of accumulators.
  uint32_t accumulator_bits = 0;
};

template <typename T> constexpr argument port_of(const char *kind, const char *direction) {
  if constexpr (AccumTag<T>) {
    argument cascade{"cascade", direction, T::is_floating ? "float" : "int32", T::is_complex ? 64u : 32u};
    cascade.accumulator_bits = accum_bits<T>;
    return cascade;
  } else {
    return {kind, direction, scalar_name<T>(), bits_of<T>};
  }
}

template <typename T> constexpr argument classify(input_window<T> *) { return port_of<T>("buffer", "in"); }
template <typename T> constexpr argument classify(output_window<T> *) { return port_of<T>("buffer", "out"); }
template <typename T> constexpr argument classify(input_stream<T> *) { return port_of<T>("stream", "in"); }
template <typename T> constexpr argument classify(output_stream<T> *) { return port_of<T>("stream", "out"); }
template <typename T> constexpr argument classify(input_cascade<T> *) { return port_of<T>("cascade", "in"); }
template <typename T> constexpr argument classify(output_cascade<T> *) { return port_of<T>("cascade", "out"); }
constexpr argument classify(input_pktstream *) { return {"packet", "in", "word", 32}; }
constexpr argument classify(output_pktstream *) { return {"packet", "out", "word", 32}; }

template <typename T, typename Direction, typename Config>
constexpr argument classify(adf::io_buffer<T, Direction, Config> *) {
  argument buffer = port_of<T>("buffer", std::is_same_v<Direction, adf::input> ? "in" : "out");
  buffer.elements = Config::extents_type::elements;
  buffer.margin_elements = Config::margin_type::elements == adf::inherited_margin ? 0 : Config::margin_type::elements;
  buffer.asynchronous = std::is_same_v<typename Config::locking_mode, adf::locking::async>;
  buffer.circular = std::is_same_v<typename Config::addressing_mode, adf::addressing::circular>;
  return buffer;
}

template <typename Argument> constexpr argument argument_of() {
  using Referred = std::remove_reference_t<Argument>;
  using Handle = std::remove_cv_t<std::remove_pointer_t<Referred>> *;
  if constexpr (requires { classify(Handle()); }) {
    static_assert(std::is_reference_v<Argument> || std::is_base_of_v<port_handle, std::remove_pointer_t<Handle>>,
                  "a kernel takes a buffer port by reference");
    return classify(Handle());
  } else {
    static_assert(!std::is_pointer_v<Referred>, "a kernel cannot take a plain pointer: use a buffer, a stream, a "
                                                "value or a reference to an array");
    using Element = std::remove_all_extents_t<Referred>;
    const bool written = std::is_reference_v<Argument> && !std::is_const_v<Element>;
    return {"parameter", written ? "inout" : "in", scalar_name<Element>(), 8 * sizeof(Element),
            sizeof(Referred) / sizeof(Element), 0, written};
  }
}

/// The C++ spelling of a type, for the code that the build driver appends to a kernel's source.
inline const char *spelling(const std::type_info &type) {
  return abi::__cxa_demangle(type.name(), nullptr, nullptr, nullptr);
}

template <typename T> void declare_value(uint32_t kernel, const std::string &type, const T *data, size_t count) {
  static_assert(std::is_trivially_copyable_v<T> && !std::is_pointer_v<T>,
                "a kernel's constructor takes plain values, arrays and std::vector only");
  declare("constructor_argument",
          {{"kernel", kernel}, {"type", type}, {"data", field::bytes, data, count * sizeof(T)}});
}

template <typename T> void declare_argument(uint32_t kernel, const T &value) {
  declare_value(kernel, spelling(typeid(T)), &value, 1);
}

template <typename T> void declare_array(uint32_t kernel, const T *values, size_t count) {
  const std::string length = std::to_string(count == 0 ? 1 : count);
  const std::string type = "std::type_identity_t<" + std::string(spelling(typeid(T))) + ">[" + length + "]";
  declare_value(kernel, type, values, count);
}

template <typename T> void declare_argument(uint32_t kernel, const std::vector<T> &values) {
  declare_array(kernel, values.data(), values.size());
}

template <typename T, size_t Size> void declare_argument(uint32_t kernel, const std::array<T, Size> &values) {
  declare_array(kernel, values.data(), Size);
}

} // namespace espalier::graph

namespace adf {

class kernel : public espalier::graph::node {
  using site = espalier::graph::site;

public:
  espalier::graph::port_list<inout_port> inout{"inout"};
  espalier::graph::port_list<parameter> param{"param"};

  template <typename Result, typename... Arguments>
  static kernel create(Result (*function)(Arguments...), site at = site()) {
    kernel created(reinterpret_cast<size_t>(function), espalier::graph::spelling(typeid(function)), at);
    (created.espalier_add(espalier::graph::argument_of<Arguments>()), ...);
    return created;
  }

  /// The object itself is constructed on the kernel's tile, from copies of these values.
  template <typename Class, typename... Values> static kernel create_object(const Values &...values) {
    kernel created(0, espalier::graph::spelling(typeid(Class)), site("", 0));
    (espalier::graph::declare_argument(created.espalier_id, values), ...);
    espalier_registering = &created;
    Class::registerKernelClass();
    return created;
  }

  kernel() = default;

  static inline kernel *espalier_registering;

  template <typename Class, typename Result, typename... Arguments>
  void espalier_register(const char *name, Result (Class::*)(Arguments...)) {
    espalier_register(name, static_cast<Result (*)(Arguments...)>(nullptr));
  }

  template <typename Class, typename Result, typename... Arguments>
  void espalier_register(const char *name, Result (Class::*)(Arguments...) const) {
    espalier_register(name, static_cast<Result (*)(Arguments...)>(nullptr));
  }

  template <typename Result, typename... Arguments> void espalier_register(const char *name, Result (*)(Arguments...)) {
    espalier::graph::describe(espalier_id, "method", name);
    (espalier_add(espalier::graph::argument_of<Arguments>()), ...);
  }

  void espalier_register_parameter(size_t bytes) {
    param.espalier_add(espalier::graph::declare("table", {{"bytes", bytes}}));
    connect<>(param[param.size() - 1], *this);
  }

private:
  friend struct bypass;

  kernel(size_t function, const char *type, site at) {
    const uint32_t id = espalier::graph::declare_member(
        "kernel", {{"address", function}, {"type", type}, {"file", at.file}, {"line", at.line}});
    espalier_become(id, 0, 0);
    inout.espalier_own(id);
    param.espalier_own(id);
  }

  void espalier_add(const espalier::graph::argument &port) {
    const uint32_t id = espalier::graph::declare(
        "kernel_port", {{"node", espalier_id}, {"kind", port.kind}, {"direction", port.direction},
                        {"scalar", port.scalar}, {"element_bits", port.element_bits}, {"elements", port.elements},
                        {"margin_elements", port.margin_elements}, {"asynchronous", port.asynchronous},
                        {"circular", port.circular}, {"accumulator_bits", port.accumulator_bits}});
    if (__builtin_strcmp(port.direction, "in") == 0) in.espalier_add(id);
    else if (__builtin_strcmp(port.direction, "out") == 0) out.espalier_add(id);
    else inout.espalier_add(id);
  }
};

/// Copies a kernel's input buffers to its outputs in place of each call for which `bp` is 1.
struct bypass : espalier::graph::node {
  input_port bp;

  static bypass create(kernel around) {
    bypass created;
    static_cast<node &>(created) = around;
    // The list is shared with the kernel's other handles, which must not see it grow.
    around.in = espalier::graph::port_list<input_port>("in");
    around.espalier_add(espalier::graph::argument_of<int32>());
    created.bp = around.in[0];
    espalier::graph::declare("bypass", {{"kernel", around.espalier_id}, {"control", created.bp.espalier_id}});
    return created;
  }
};

inline input_port &negate(input_port &control) {
  espalier::graph::attribute<bool>(control.espalier_id, "negated") = true;
  return control;
}

struct initial_values : port_base {
  template <typename T> void operator=(const std::vector<T> &values) const {
    espalier::graph::declare("initial_value", {{"port", espalier_id}, {"scalar", espalier::graph::scalar_name<T>()},
                                               {"data", espalier::graph::field::bytes, values.data(),
                                                values.size() * sizeof(T)}});
  }

  template <typename T> void operator=(std::initializer_list<T> values) const { *this = std::vector<T>(values); }
  void operator=(double value) const { *this = std::vector<float>{float(value)}; }
  template <typename T> void operator=(const T &value) const { *this = std::vector<T>{value}; }
};

/// What a run-time parameter holds until the host first updates it.
inline initial_values initial_value(const port_base &parameter_port) { return {parameter_port}; }

// The standard's own template, so that `using namespace std` beside `using namespace adf` leaves it unambiguous.
using std::ratio;

template <template <intmax_t, intmax_t> class Measure = ratio> double &runtime(const kernel &of) {
  return espalier::graph::attribute<double>(of.espalier_id, "runtime_ratio");
}

inline std::string &source(const kernel &of) {
  return espalier::graph::attribute<std::string>(of.espalier_id, "source");
}

inline std::vector<std::string> &headers(const kernel &of) {
  return espalier::graph::attribute<std::vector<std::string>>(of.espalier_id, "header");
}

inline std::string &initialization_function(const kernel &of) {
  return espalier::graph::attribute<std::string>(of.espalier_id, "initialization_function");
}

inline int &stack_size(const kernel &of) { return espalier::graph::attribute<int>(of.espalier_id, "stack_size"); }
inline int &heap_size(const kernel &of) { return espalier::graph::attribute<int>(of.espalier_id, "heap_size"); }

inline int &repetition_count(const espalier::graph::node &of) {
  return espalier::graph::attribute<int>(of.espalier_id, "repetition_count");
}

struct aiengine {};
struct pl {};

template <typename Fabric> void fabric(const kernel &) {
  if (std::is_same_v<Fabric, pl>) {
    espalier_refuse("Espalier lacks PL kernels inside a graph (fabric<pl>): connect them through PLIO ports", true);
  }
}

} // namespace adf
