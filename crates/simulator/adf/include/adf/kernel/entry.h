// Turns a kernel's function or class into an entry that the runner can call. The build driver appends the table of
// entries to each kernel source; crates/simulator/adf/src/images.rs reads it.
#pragma once

#include <adf/border.h>
#include <adf/kernel/buffers.h>
#include <adf/kernel/windows.h>
#include <array>
#include <new>
#include <stdlib.h>
#include <utility>

namespace espalier::entry {

using slot = border::Slot;
/// The runner keeps a private, aligned copy for each kernel.
using value = border::Value;
using table_row = border::Row;

inline void *zeroed(size_t bytes, size_t alignment = 64) {
  const size_t rounded = (bytes + alignment - 1) / alignment * alignment;
  return __builtin_memset(aligned_alloc(alignment, rounded), 0, rounded);
}

/// On the device an asynchronous buffer is there before it is acquired, and libraries use it as scratch memory.
inline void *scratch_for(const slot &port) { return zeroed(port.bytes + port.margin_bytes + 256); }

/// Holds a port between calls, as an asynchronous buffer may stay acquired. By default it is a run-time parameter.
template <typename Argument> struct holder {
  holder(uint32_t, const slot &) {}
  Argument pass(const slot &port) { return *static_cast<std::remove_reference_t<Argument> *>(port.data); }
};

template <typename Port>
  requires std::is_base_of_v<port_handle, Port>
struct holder<Port *> {
  std::remove_cv_t<Port> handle{};

  holder(uint32_t index, const slot &port) {
    handle.port = index;
    if constexpr (std::is_base_of_v<window_cursor, Port>) {
      handle.winsize = port.bytes;
      handle.size = port.bytes + port.margin_bytes;
    }
  }

  Port *pass(const slot &port) {
    if constexpr (std::is_base_of_v<window_cursor, Port>) {
      if (port.data || !handle.buffer) window_start(&handle, port.data ? port.data : scratch_for(port));
    }
    return &handle;
  }
};

template <typename T, typename Direction, typename Config> struct holder<adf::io_buffer<T, Direction, Config> &> {
  using Buffer = adf::io_buffer<T, Direction, Config>;
  uint32_t index;
  Buffer buffer;

  holder(uint32_t index, const slot &port) : index(index), buffer(view(port)) {}

  Buffer view(const slot &port) const {
    return {index, port.data, uint32_t(port.bytes * 8ull / bits_of<T>), uint32_t(port.margin_bytes * 8 / bits_of<T>)};
  }

  Buffer &pass(const slot &port) {
    if (port.data) buffer = view(port);
    else if (!buffer.data()) buffer = view({scratch_for(port), port.bytes, port.margin_bytes});
    return buffer;
  }
};

template <typename T, typename Direction, typename Config>
struct holder<const adf::io_buffer<T, Direction, Config> &> : holder<adf::io_buffer<T, Direction, Config> &> {
  using holder<adf::io_buffer<T, Direction, Config> &>::holder;
};

template <size_t Index, typename Argument> struct numbered_holder : holder<Argument> {
  explicit numbered_holder(const slot *ports) : holder<Argument>(Index, ports[Index]) {}
};

struct instance {
  virtual void call(const slot *ports) = 0;
};

template <typename Callee, typename Indices, typename... Arguments> struct bound;

template <typename Callee, size_t... Index, typename... Arguments>
struct bound<Callee, std::index_sequence<Index...>, Arguments...> final : instance,
                                                                          numbered_holder<Index, Arguments>... {
  Callee callee;

  bound(Callee callee, [[maybe_unused]] const slot *ports)
      : numbered_holder<Index, Arguments>(ports)..., callee(callee) {}

  void call([[maybe_unused]] const slot *ports) override {
    callee(numbered_holder<Index, Arguments>::pass(ports[Index])...);
  }
};

template <typename... Arguments, typename Callee> instance *bind(Callee callee, const slot *ports) {
  return new bound<Callee, std::index_sequence_for<Arguments...>, Arguments...>(callee, ports);
}

template <typename Result, typename... Arguments>
instance *bind_function(Result (*function)(Arguments...), const slot *ports) {
  return bind<Arguments...>(function, ports);
}

/// What REGISTER_FUNCTION works on while a class's registerKernelClass runs.
inline struct {
  void *object;
  const slot *ports;
  instance *result;
} registering;

template <typename Class, typename Method, typename... Arguments> void bind_method(Method method) {
  Class *object = static_cast<Class *>(registering.object);
  const auto callee = [object, method](Arguments... arguments) { (object->*method)(arguments...); };
  registering.result = bind<Arguments...>(callee, registering.ports);
}

template <typename Class, typename Result, typename... Arguments>
void register_function(Result (Class::*method)(Arguments...)) {
  bind_method<Class, decltype(method), Arguments...>(method);
}

template <typename Class, typename Result, typename... Arguments>
void register_function(Result (Class::*method)(Arguments...) const) {
  bind_method<Class, decltype(method), Arguments...>(method);
}

template <typename Result, typename... Arguments> void register_function(Result (*function)(Arguments...)) {
  registering.result = bind_function(function, registering.ports);
}

/// Stands for an array whose length and element type only the constructor knows.
template <typename T> struct any_length {
  const value &given;

  template <typename U, size_t Length> using array = U[Length];
  template <typename U, size_t Length> operator array<U, Length> &() const {
    return *static_cast<array<U, Length> *>(padded<std::remove_const_t<U>>(Length));
  }

  template <size_t Length> operator std::array<T, Length> &() const {
    return *static_cast<std::array<T, Length> *>(padded<T>(Length));
  }

  template <typename U> void *padded(size_t length) const {
    const size_t count = given.bytes / sizeof(T), kept = count < length ? count : length;
    if (count > length) warn("create_object gives more than the %zu values of the constructor's array", length);
    U *values = static_cast<U *>(zeroed(sizeof(U) * length));
    if constexpr (std::is_same_v<U, T>) __builtin_memcpy(static_cast<void *>(values), given.data, sizeof(T) * kept);
    else
      for (size_t i = 0; i < kept; i++) values[i] = U(static_cast<const T *>(given.data)[i]);
    return values;
  }
};

template <typename T> T &exactly(const value &given) { return *static_cast<T *>(given.data); }

template <typename T> decltype(auto) loosely(const value &given) {
  if constexpr (std::is_array_v<T>) return any_length<std::remove_extent_t<T>>{given};
  else return exactly<T>(given);
}

template <typename Class, typename... Values, size_t... Index>
Class *construct([[maybe_unused]] const value *values, std::index_sequence<Index...>) {
  // Objects are globals on the device, so members that the constructor leaves alone start as zero.
  void *memory = zeroed(sizeof(Class), alignof(Class) < 64 ? 64 : alignof(Class));
  asm volatile("" : "+r"(memory) : : "memory");
  if constexpr (std::is_constructible_v<Class, Values &...>) {
    return new (memory) Class(exactly<Values>(values[Index])...);
  } else {
    return new (memory) Class(loosely<Values>(values[Index])...);
  }
}

template <typename Class, typename... Values> instance *bind_class(const slot *ports, const value *values) {
  registering.object = construct<Class, Values...>(values, std::index_sequence_for<Values...>());
  registering.ports = ports;
  Class::registerKernelClass();
  return registering.result;
}

// Each source file on a tile has its own copy of the modes, so they are carried in and out.
template <instance *(*Bind)(const slot *, const value *)>
void *create(const slot *ports, const value *arguments, core_modes *tile, uint64_t *cycles) {
  tile_modes = *tile;
  cost::start_clock();
  instance *kernel = Bind(ports, arguments);
  *cycles = cost::call_end();
  *tile = tile_modes;
  return kernel;
}

inline uint64_t call(void *kernel, const slot *ports, core_modes *tile) {
  tile_modes = *tile;
  static_cast<instance *>(kernel)->call(ports);
  const uint64_t cycles = cost::call_end();
  *tile = tile_modes;
  return cycles;
}

} // namespace espalier::entry

// What the build driver writes after a kernel's source.
#define ESPALIER_BINDER(name, initialization, ...)                                                              \
  static espalier::entry::instance *name(const espalier::entry::slot *espalier_ports,                           \
                                         [[maybe_unused]] const espalier::entry::value *espalier_values) {      \
    espalier::entry::instance *espalier_instance = espalier::entry::__VA_ARGS__;                                \
    initialization;                                                                                             \
    return espalier_instance;                                                                                   \
  }
#define ESPALIER_ROW(binder) {espalier::entry::create<binder>, espalier::entry::call}
#define ESPALIER_ENTRIES(name) \
  extern "C" __attribute__((visibility("default"))) const espalier::entry::table_row name[]
