// The graph class, with the calls that control it from `main`.
#pragma once

#include <adf/graph/kernel.h>

namespace espalier::graph {

/// How many classes lie between `type` and `base`, or -1 where it does not derive from it.
inline int levels_between(const std::type_info &type, const std::type_info &base) {
  if (type == base) return 0;
  int levels = -1;
  if (auto *single = dynamic_cast<const abi::__si_class_type_info *>(&type)) {
    levels = levels_between(*single->__base_type, base);
  } else if (auto *several = dynamic_cast<const abi::__vmi_class_type_info *>(&type)) {
    const abi::__base_class_type_info *parents = several->__base_info;
    for (unsigned index = 0; index < several->__base_count && levels < 0; ++index) {
      levels = levels_between(*parents[index].__base_type, base);
    }
  }
  return levels < 0 ? -1 : levels + 1;
}

} // namespace espalier::graph

namespace adf {

class location_constraint;

class graph {
public:
  uint32_t espalier_id = espalier::graph::declare("graph", {});

  __attribute__((noinline)) graph() {
    espalier_note_caller(espalier_id, __builtin_return_address(0));
    *espalier_self() = this;
  }

  virtual ~graph() {
    if (*espalier_self() == this) *espalier_self() = nullptr;
  }

  /// Under XRT, loading the device initialises the graph, so a host need not.
  static inline bool espalier_is_under_xrt = false;

  return_code init() { return espalier_is_initialised = true, espalier_graph_init(espalier_id), ok; }
  return_code run() { return espalier_graph_run(espalier_loaded(), -1, true), ok; }
  return_code run(int iterations) { return espalier_graph_run(espalier_loaded(), iterations, false), ok; }
  return_code wait(unsigned cycles = 0) { return espalier_graph_wait(espalier_id, cycles), ok; }
  return_code resume() { return espalier_graph_resume(espalier_id), ok; }
  return_code end(unsigned cycles = 0) { return espalier_graph_end(espalier_id, cycles), ok; }

  template <typename T> return_code update(const port_base &to, const T &value) {
    static_assert(!std::is_pointer_v<T>, "updating an array takes the number of its elements too");
    if constexpr (std::is_same_v<T, double>) return update(to, float(value));
    else return update(to, &value, 1);
  }

  template <typename T> return_code update(const port_base &to, const T *values, size_t count) {
    espalier_loaded();
    espalier_parameter_update(to.espalier_id, espalier_scalar<T>, values, count * sizeof(T));
    return ok;
  }

  template <typename T> return_code read(const port_base &from, T &value) { return read(from, &value, 1); }

  template <typename T> return_code read(const port_base &from, T *values, size_t count) {
    espalier_parameter_read(from.espalier_id, espalier_scalar<T>, values, count * sizeof(T));
    return ok;
  }

protected:
  /// Hides aie::tile, which would make the name ambiguous under `using namespace aie`.
  template <typename... Where> static location_constraint tile(Where... where);

private:
  template <typename T>
  static constexpr const char *espalier_scalar = espalier::graph::scalar_name<std::remove_all_extents_t<T>>();

  bool espalier_is_initialised = false;

  uint32_t espalier_loaded() {
    if (espalier_is_under_xrt && !espalier_is_initialised) init();
    return espalier_id;
  }

  // The full type is known only after construction. Its depth tells how many frames of the noted stack are its own.
  void **espalier_self() const {
    return espalier_attribute(espalier_id, "graph_type", [](uint32_t id, const char *key, const void *self) {
      const std::type_info &type = typeid(*static_cast<const graph *>(self));
      espalier::graph::declare(key, {{"object", id},
                                     {"address", reinterpret_cast<size_t>(self)},
                                     {"name", espalier::graph::spelling(type)},
                                     {"levels", espalier::graph::levels_between(type, typeid(graph))}});
    });
  }
};

} // namespace adf

// The vendor's simulator runs `main` under SystemC, and test benches use its call to let simulated time pass.
enum sc_time_unit { SC_FS, SC_PS, SC_NS, SC_US, SC_MS, SC_SEC };

inline void wait(double time, sc_time_unit unit) {
  constexpr double nanoseconds[] = {1e-6, 1e-3, 1, 1e3, 1e6, 1e9};
  espalier_host_sleep(time * nanoseconds[unit]);
}
