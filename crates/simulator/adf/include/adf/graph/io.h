// The array's ports to the outside, PLIO and GMIO, in both their spellings, and the event API that watches them.
#pragma once

#include <adf/graph/ports.h>

namespace adf {

enum plio_type { plio_32_bits, plio_64_bits, plio_128_bits };

/// The older classes have no direction until a platform gives them one.
struct IoAttr : espalier::graph::node {
  uint32_t espalier_port(bool to_array) {
    espalier_become(espalier_id, !to_array, to_array);
    return to_array ? out[0].espalier_id : in[0].espalier_id;
  }
};

class PLIO : public IoAttr {
public:
  PLIO() = default;

  PLIO(const std::string &name, plio_type width = plio_32_bits, const std::string &file = "", double megahertz = 0,
       bool binary = false, bool hex = false) {
    espalier_id = espalier::graph::declare_member("plio", {{"name", name}, {"width_bits", 32 << width}, {"file", file},
                                                           {"megahertz", megahertz}, {"binary", binary}, {"hex", hex}});
  }

  PLIO(const std::string &name, const std::string &file) : PLIO(name, plio_32_bits, file) {}
};

struct FileIO : PLIO {
  FileIO(const std::string &file) : PLIO("", file) {}
  FileIO(const std::string &name, const std::string &file) : PLIO(name, file) {}
};

class GMIO : public IoAttr {
public:
  GMIO() = default;

  GMIO(const std::string &name, size_t burst_bytes, size_t /* bandwidth, for the compiler of the NoC */) {
    espalier_id = espalier::graph::declare_member("gmio", {{"name", name}, {"burst", burst_bytes}});
  }

  static void *malloc(size_t bytes) { return espalier_gmio_allocate(bytes); }
  static void free(void *memory) { espalier_gmio_free(memory); }

  return_code gm2aie_nb(const void *data, size_t bytes) {
    return espalier_gmio_transfer(espalier_id, true, const_cast<void *>(data), bytes), ok;
  }

  return_code aie2gm_nb(void *data, size_t bytes) {
    return espalier_gmio_transfer(espalier_id, false, data, bytes), ok;
  }

  return_code gm2aie(const void *data, size_t bytes) { return gm2aie_nb(data, bytes), wait(); }
  return_code aie2gm(void *data, size_t bytes) { return aie2gm_nb(data, bytes), wait(); }
  return_code wait() { return espalier_gmio_wait(espalier_id), ok; }
};

} // namespace adf

namespace espalier::graph {

template <bool ToArray> struct directed_plio : adf::PLIO {
  static directed_plio create(const std::string &name, adf::plio_type width = adf::plio_32_bits,
                              const std::string &file = "", double megahertz = 0, bool hex = false) {
    directed_plio created{adf::PLIO(name, width, file, megahertz, false, hex)};
    created.espalier_port(ToArray);
    return created;
  }

  static directed_plio create(const std::string &name, adf::plio_type width, const std::string &file, double megahertz,
                              bool binary, bool hex) {
    directed_plio created{adf::PLIO(name, width, file, megahertz, binary, hex)};
    created.espalier_port(ToArray);
    return created;
  }

  static directed_plio create(adf::plio_type width, const std::string &file = "", double megahertz = 0) {
    return create("", width, file, megahertz);
  }

  static directed_plio create(const std::string &name, const std::string &file) {
    return create(name, adf::plio_32_bits, file);
  }
};

template <bool ToArray> struct directed_gmio : adf::GMIO {
  static directed_gmio create(const std::string &name, size_t burst_bytes, size_t bandwidth) {
    directed_gmio created{adf::GMIO(name, burst_bytes, bandwidth)};
    created.espalier_port(ToArray);
    return created;
  }

  static directed_gmio create(size_t burst_bytes, size_t bandwidth) { return create("", burst_bytes, bandwidth); }
};

} // namespace espalier::graph

namespace adf {

using input_plio = espalier::graph::directed_plio<true>;
using output_plio = espalier::graph::directed_plio<false>;
using input_gmio = espalier::graph::directed_gmio<true>;
using output_gmio = espalier::graph::directed_gmio<false>;

namespace simulation {

template <size_t Sources, size_t Sinks> struct platform {
  espalier::graph::port_list<output_port> src{"src"};
  espalier::graph::port_list<input_port> sink{"sink"};

  /// Takes the sources and then the sinks, each as a PLIO, a GMIO or the name of a file.
  template <typename... Ends> platform(Ends... ends) {
    static_assert(sizeof...(Ends) == Sources + Sinks, "a platform takes one argument for each source and sink");
    const uint32_t id = espalier::graph::declare("platform", {});
    src.espalier_own(id);
    sink.espalier_own(id);
    (add(ends), ...);
  }

private:
  void add(const std::string &file) { add(new FileIO(file)); }

  void add(IoAttr *end) {
    if (src.size() < Sources) src.espalier_add(end->espalier_port(true));
    else sink.espalier_add(end->espalier_port(false));
  }
};

} // namespace simulation

struct event {
  using handle = int;
  static constexpr handle invalid_handle = -1;

  enum io_profiling_option {
    io_total_stream_running_to_idle_cycles = espalier::border::RUNNING_TO_IDLE,
    io_stream_start_to_bytes_transferred_cycles = espalier::border::START_TO_BYTES,
    io_stream_start_difference_cycles = espalier::border::START_DIFFERENCE,
    io_stream_running_event_count = espalier::border::RUNNING_COUNT,
  };

  static handle start_profiling(const IoAttr &io, io_profiling_option option, uint32_t value = 0) {
    return espalier_profiling_start(io.espalier_id, 0, option, value);
  }

  static handle start_profiling(const IoAttr &first, const IoAttr &second, io_profiling_option option,
                                uint32_t value = 0) {
    return espalier_profiling_start(first.espalier_id, second.espalier_id, option, value);
  }

  static long long read_profiling(handle counter) { return espalier_profiling_read(counter); }
  static void stop_profiling(handle counter) { espalier_profiling_stop(counter); }
};

} // namespace adf
