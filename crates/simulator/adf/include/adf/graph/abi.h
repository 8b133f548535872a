// What graph and host code call in the runner. crates/simulator/adf/src/abi/ is the other side.
//
// A graph is declared as a list of statements, each a name with named fields; crates/simulator/adf/src/statement.rs lists them.
// An object is known by the number of the statement that made it, and 0 is an object that was never created.
#pragma once

#include <adf/border.h>
#include <initializer_list>
#include <stddef.h>
#include <stdint.h>
#include <string>
#include <type_traits>
#include <vector>

namespace espalier::graph {

struct field : border::Field {
  using kinds = border::FieldKind;
  static constexpr kinds integers = kinds::integers, bytes = kinds::bytes;

  field(const char *key, kinds kind, const void *data, size_t count) : Field{key, kind, int64_t(count), 0, data} {}
  field(const char *key, bool value) : field(key, kinds::flag, nullptr, value) {}
  field(const char *key, int value) : field(key, kinds::integer, nullptr, value) {}
  field(const char *key, uint32_t value) : field(key, kinds::integer, nullptr, value) {}
  field(const char *key, size_t value) : field(key, kinds::integer, nullptr, value) {}
  field(const char *key, double value) : Field{key, kinds::real, 0, value, nullptr} {}
  field(const char *key, const char *value) : field(key, kinds::text, value, 0) {}
  field(const char *key, const std::string &value) : field(key, value.c_str()) {}
  field(const char *key, const std::vector<uint32_t> &values) : field(key, integers, values.data(), values.size()) {}
  field(const char *key, const std::vector<int32_t> &values) : field(key, integers, values.data(), values.size()) {}
};

/// The caller's file and line, when used as a default argument.
struct site {
  const char *file;
  int line;

  explicit site(const char *file = __builtin_FILE(), int line = __builtin_LINE()) : file(file), line(line) {}
};

using describer = void (*)(uint32_t object, const char *key, const void *value);

} // namespace espalier::graph

#pragma GCC visibility push(default)
extern "C" {
uint32_t espalier_declare(const char *statement, const espalier::graph::field *fields, size_t count) noexcept;
/// Where the value of an attribute is kept. `describe` is called on it once the graph is complete.
void **espalier_attribute(uint32_t object, const char *key, espalier::graph::describer describe) noexcept;
/// Notes the call stack from `caller` outwards, which tells what graph's constructor made the object.
void espalier_note_caller(uint32_t object, const void *caller) noexcept;
[[noreturn]] void espalier_refuse(const char *message, bool unsupported) noexcept;
void espalier_warn(const char *message) noexcept;

void espalier_graph_init(uint32_t graph) noexcept;
/// A negative count runs for ever, and `repeat_last` runs as many iterations as the last time.
void espalier_graph_run(uint32_t graph, int32_t iterations, bool repeat_last) noexcept;
/// 0 cycles waits for the iterations to end.
void espalier_graph_wait(uint32_t graph, uint64_t cycles) noexcept;
void espalier_graph_resume(uint32_t graph) noexcept;
void espalier_graph_end(uint32_t graph, uint64_t cycles) noexcept;
void espalier_host_sleep(double nanoseconds) noexcept;
/// `scalar` names the type of the host's values, which are converted where the kernel's differs.
void espalier_parameter_update(uint32_t port, const char *scalar, const void *data, size_t bytes) noexcept;
void espalier_parameter_read(uint32_t port, const char *scalar, void *data, size_t bytes) noexcept;
void *espalier_gmio_allocate(size_t bytes) noexcept;
void espalier_gmio_free(void *memory) noexcept;
void espalier_gmio_transfer(uint32_t gmio, bool to_array, void *data, size_t bytes) noexcept;
void espalier_gmio_wait(uint32_t gmio) noexcept;
/// Returns -1 where no counter is free. `second` is 0 unless the option compares two ports.
int32_t espalier_profiling_start(uint32_t first, uint32_t second, uint32_t option, uint32_t value) noexcept;
int64_t espalier_profiling_read(int32_t handle) noexcept;
void espalier_profiling_stop(int32_t handle) noexcept;
}
#pragma GCC visibility pop

namespace espalier::graph {

inline uint32_t declare(const char *statement, std::initializer_list<field> fields) {
  return espalier_declare(statement, fields.begin(), fields.size());
}

/// Declares an object that belongs to the graph whose constructor is running.
__attribute__((noinline)) inline uint32_t declare_member(const char *statement, std::initializer_list<field> fields) {
  const uint32_t id = declare(statement, fields);
  espalier_note_caller(id, __builtin_return_address(0));
  return id;
}

template <typename T> void describe(uint32_t object, const char *key, const T &value) {
  declare(key, {{"object", object}, {"value", value}});
}

inline void describe(uint32_t object, const char *key, const std::vector<std::string> &values) {
  for (const std::string &value : values) describe(object, key, value);
}

/// Constraints are assigned through plain references, so their values are read only when the graph is complete.
template <typename T> T &attribute(uint32_t object, const char *key) {
  // AMD's DSP library constrains kernels that some of its configurations never create.
  if (object == 0) {
    espalier_warn("a constraint on a kernel has no effect before its create()");
    return *new T();
  }
  void **kept = espalier_attribute(object, key, [](uint32_t object, const char *key, const void *value) {
    describe(object, key, *static_cast<const T *>(value));
  });
  if (!*kept) *kept = new T();
  return *static_cast<T *>(*kept);
}

} // namespace espalier::graph
