// Nodes that move data without a kernel: packet switches, and buffers in memory tiles with their tiling.
#pragma once

#include <adf/graph/kernel.h>

namespace adf {

template <size_t Ways> struct pktsplit : espalier::graph::node {
  static pktsplit create() {
    pktsplit created;
    created.espalier_become(espalier::graph::declare_member("packet_split", {}), 1, Ways);
    return created;
  }
};

template <size_t Ways> struct pktmerge : espalier::graph::node {
  static pktmerge create() {
    pktmerge created;
    created.espalier_become(espalier::graph::declare_member("packet_merge", {}), Ways, 1);
    return created;
  }
};

template <typename T> uint32_t espalier_declare_memory(const char *statement, const std::vector<uint32_t> &dimensions) {
  return espalier::graph::declare_member(statement, {{"dimensions", dimensions},
                                                     {"scalar", espalier::graph::scalar_name<T>()},
                                                     {"element_bits", espalier::bits_of<T>}});
}

template <typename T> struct shared_buffer : espalier::graph::node {
  static shared_buffer create(const std::vector<uint32_t> &dimensions, size_t inputs, size_t outputs) {
    shared_buffer created;
    created.espalier_become(espalier_declare_memory<T>("shared_buffer", dimensions), inputs, outputs);
    return created;
  }
};

/// An array in the host's memory. Each port is a GMIO that walks it in the order of the port's tiling.
template <typename T> struct external_buffer : espalier::graph::node {
  static external_buffer create(const std::vector<uint32_t> &dimensions, size_t inputs, size_t outputs) {
    external_buffer created;
    created.espalier_become(espalier_declare_memory<T>("external_buffer", dimensions), inputs, outputs);
    for (uint32_t size : dimensions) created.bits_ *= size;
    return created;
  }

  return_code setAddress(const void *data) { return data_ = const_cast<void *>(data), ok; }

  return_code gm2aie_nb(const port_base &from) { return transfer(from, true); }
  return_code aie2gm_nb(const port_base &to) { return transfer(to, false); }
  return_code wait(const port_base &of) { return espalier_gmio_wait(of.espalier_id), ok; }

private:
  void *data_ = nullptr;
  size_t bits_ = espalier::bits_of<T>;

  return_code transfer(const port_base &through, bool to_array) {
    if (!data_) espalier_refuse("an external_buffer is used before setAddress() has given it memory", false);
    return espalier_gmio_transfer(through.espalier_id, to_array, data_, bits_ / 8), ok;
  }
};

template <typename T> int &num_buffers(const shared_buffer<T> &of) {
  return espalier::graph::attribute<int>(of.espalier_id, "buffer_count");
}

struct traversing_parameters {
  uint32_t dimension;
  uint32_t stride;
  uint32_t wrap;
};

struct tiling_parameters {
  std::vector<uint32_t> buffer_dimension;
  std::vector<uint32_t> tiling_dimension;
  std::vector<int32_t> offset;
  std::vector<traversing_parameters> tile_traversal;
  int packet_port_id = -1;
  uint32_t repetition = 1;
  uint32_t phase = 0;
  std::vector<uint32_t> boundary_dimension;
};

struct access_pattern {
  uint32_t espalier_id = 0;
};

inline access_pattern tiling(const tiling_parameters &pattern) {
  using espalier::graph::field;
  return {espalier::graph::declare(
      "tiling", {{"buffer_dimension", pattern.buffer_dimension},
                 {"tiling_dimension", pattern.tiling_dimension},
                 {"offset", pattern.offset},
                 {"traversal", field::integers, pattern.tile_traversal.data(), 3 * pattern.tile_traversal.size()},
                 {"packet_port_id", pattern.packet_port_id},
                 {"repetition", pattern.repetition},
                 {"boundary_dimension", pattern.boundary_dimension}})};
}

/// All figures count 32-bit words. The innermost loop comes first, and the outermost runs until `length` is reached.
inline access_pattern buffer_descriptor(uint32_t length, uint32_t offset, const std::vector<uint32_t> &steps,
                                        const std::vector<uint32_t> &wraps) {
  return {espalier::graph::declare("buffer_descriptor",
                                   {{"length", length}, {"offset", offset}, {"steps", steps}, {"wraps", wraps}})};
}

/// One pattern, or several that follow each other.
struct access_patterns {
  std::vector<uint32_t> espalier_ids;

  access_patterns() = default;
  access_patterns(access_pattern pattern) : espalier_ids{pattern.espalier_id} {}
  access_patterns(const tiling_parameters &pattern) : access_patterns(tiling(pattern)) {}
  access_patterns(std::initializer_list<access_pattern> patterns) {
    for (access_pattern pattern : patterns) push_back(pattern);
  }

  void push_back(access_pattern pattern) { espalier_ids.push_back(pattern.espalier_id); }

  friend void describe(uint32_t object, const char *key, const access_patterns &patterns) {
    espalier::graph::describe(object, key, patterns.espalier_ids);
  }
};

inline access_patterns &write_access(const port_base &of) {
  return espalier::graph::attribute<access_patterns>(of.espalier_id, "access");
}

inline access_patterns &read_access(const port_base &of) { return write_access(of); }

} // namespace adf
