// Ports of graphs and nodes, and the connections between them.
#pragma once

#include <adf/graph/abi.h>
#include <adf/kernel/buffers.h>

namespace adf {

enum return_code { ok = 0, user_error, aie_driver_error, xrt_error, internal_error, unsupported };

using input = direction::in;
using output = direction::out;
using inout = direction::inout;

struct port_base {
  uint32_t espalier_id;
};

/// A port that a graph declares only passes connections on.
template <typename Direction> struct port : port_base {
  port() : port_base{espalier::graph::declare("graph_port", {})} {}
  explicit port(const port_base &existing) : port_base(existing) {}
};

using input_port = port<input>;
using output_port = port<output>;
using inout_port = port<inout>;

} // namespace adf

namespace espalier::graph {

[[noreturn]] inline void refuse_index(uint32_t node, const char *list, size_t index, size_t count) {
  declare("bad_index", {{"node", node}, {"list", list}, {"index", index}, {"count", count}});
  __builtin_unreachable();
}

/// The `in`, `out` or `inout` of a node. Copies of a node's handle share its ports, which live as long as the process.
template <typename Port> class port_list {
public:
  explicit port_list(const char *name) : name_(name) {}

  Port &operator[](size_t index) const {
    if (index >= count_) refuse_index(node_, name_, index, count_);
    return ports_[index];
  }

  Port &at(size_t index) const { return (*this)[index]; }
  size_t size() const { return count_; }
  bool empty() const { return count_ == 0; }
  Port *begin() const { return ports_; }
  Port *end() const { return ports_ + count_; }

  void espalier_own(uint32_t node) { node_ = node; }

  void espalier_add(uint32_t id) {
    ports_ = static_cast<Port *>(__builtin_realloc(static_cast<void *>(ports_), (count_ + 1) * sizeof(Port)));
    ports_[count_++].espalier_id = id;
  }

private:
  const char *name_;
  uint32_t node_ = 0;
  size_t count_ = 0;
  Port *ports_ = nullptr;
};

/// Anything with ports: a kernel, a PLIO, a packet switch or a shared buffer.
struct node {
  uint32_t espalier_id = 0;
  port_list<adf::input_port> in{"in"};
  port_list<adf::output_port> out{"out"};

protected:
  void espalier_become(uint32_t id, size_t inputs, size_t outputs) {
    espalier_id = id;
    in.espalier_own(id);
    out.espalier_own(id);
    while (in.size() < inputs) in.espalier_add(declare("node_port", {{"node", id}, {"direction", "in"}}));
    while (out.size() < outputs) out.espalier_add(declare("node_port", {{"node", id}, {"direction", "out"}}));
  }
};

/// What one template argument of `connect` says about its end.
struct link_kind {
  const char *name;
  uint32_t bytes = 0, margin_bytes = 0;
};

struct any_link {
  static constexpr link_kind espalier_link{"any"};
};

struct net {
  uint32_t espalier_id;
};

inline net link(uint32_t from, link_kind source, uint32_t to, link_kind target, site at) {
  return {declare("connect", {{"from", from}, {"from_kind", source.name}, {"from_bytes", source.bytes},
                              {"to", to}, {"to_kind", target.name}, {"to_bytes", target.bytes},
                              {"margin_bytes", target.margin_bytes}, {"file", at.file}, {"line", at.line}})};
}

} // namespace espalier::graph

namespace adf {

template <unsigned Bytes, unsigned MarginBytes = 0> struct window {
  static constexpr espalier::graph::link_kind espalier_link{"buffer", Bytes, MarginBytes};
};

struct stream {
  static constexpr espalier::graph::link_kind espalier_link{"stream"};
};

struct cascade {
  static constexpr espalier::graph::link_kind espalier_link{"cascade"};
};

struct pktstream {
  static constexpr espalier::graph::link_kind espalier_link{"packet"};
};

/// A run-time parameter in `connect`, or a global array of a kernel.
struct parameter : port_base {
  static constexpr espalier::graph::link_kind espalier_link{"parameter"};

  parameter() : port_base{0} {}

  template <typename Array> static parameter array(Array &values) {
    parameter created;
    created.espalier_id =
        espalier::graph::declare("table", {{"bytes", sizeof values}, {"address", reinterpret_cast<size_t>(&values)}});
    return created;
  }

  template <typename T> static parameter scalar(T &value) { return array(value); }
};

template <typename From = espalier::graph::any_link, typename To = From> struct connect : espalier::graph::net {
  using site = espalier::graph::site;

  connect(const port_base &from, const port_base &to, site at = site())
      : net(espalier::graph::link(from.espalier_id, From::espalier_link, to.espalier_id, To::espalier_link, at)) {}

  /// Puts a global array in a kernel's memory.
  connect(const parameter &table, const espalier::graph::node &user)
      : net{espalier::graph::declare("use_table", {{"table", table.espalier_id}, {"kernel", user.espalier_id}})} {}
  connect(const espalier::graph::node &user, const parameter &table) : connect(table, user) {}
};

template <typename Direction> port<Direction> &async(port<Direction> &kernel_port) {
  espalier::graph::attribute<bool>(kernel_port.espalier_id, "asynchronous") = true;
  return kernel_port;
}

template <typename Direction> port<Direction> &sync(port<Direction> &kernel_port) {
  espalier::graph::attribute<bool>(kernel_port.espalier_id, "asynchronous") = false;
  return kernel_port;
}

inline std::vector<uint32_t> &dimensions(const port_base &buffer_port) {
  return espalier::graph::attribute<std::vector<uint32_t>>(buffer_port.espalier_id, "dimensions");
}

inline void single_buffer(const port_base &buffer_port) {
  espalier::graph::attribute<int>(buffer_port.espalier_id, "buffer_count") = 1;
}

/// What a stream port moves in one call of its kernel. Repetition counts are worked out from it.
inline int &samples_per_iteration(const port_base &stream_port) {
  return espalier::graph::attribute<int>(stream_port.espalier_id, "samples_per_iteration");
}

/// How often an asynchronous buffer is acquired in one iteration of the graph.
inline int &async_repetition(const port_base &buffer_port) {
  return espalier::graph::attribute<int>(buffer_port.espalier_id, "async_repetition");
}

inline int &fifo_depth(const espalier::graph::net &connection) {
  return espalier::graph::attribute<int>(connection.espalier_id, "fifo_depth");
}

} // namespace adf
