// Presents an HLS top function to the simulator. The generated entry file includes it after the kernel's source.
#pragma once

#include <tuple>
#include <type_traits>
#include <utility>

#include "hls_stream.h"

namespace espalier::pl {

template <typename T>
struct Passed {
  static constexpr Role role = std::is_pointer_v<T> ? Role::memory : Role::scalar;
  static constexpr unsigned bytes = sizeof(T);
  T value;
  Passed(const void* const* values, unsigned index) { std::memcpy(static_cast<void*>(&value), values[index], sizeof value); }
};

template <typename T, int Depth>
struct Passed<hls::stream<T, Depth>> {
  static_assert(Wire<T>::bytes <= sizeof Beat::data, "Espalier's streams are at most 512 bits wide");
  static constexpr Role role = Role::stream;
  static constexpr unsigned bytes = Wire<T>::bytes;
  hls::stream<T, Depth> value;
  Passed(const void* const*, unsigned index) : value(Linked{index}) {}
};

template <auto Top, typename... Parameters, size_t... Index>
const Kernel* describe(const char* const* names, void (*)(Parameters...), std::index_sequence<Index...>) {
  static const Argument arguments[] = {
      {names[Index], Passed<std::decay_t<Parameters>>::role, Passed<std::decay_t<Parameters>>::bytes}..., {}};
  const auto run = [](const Runtime* given, const void* const* values) {
    runtime = given;
    [](auto&&... passed) { Top(passed.value...); }(Passed<std::decay_t<Parameters>>(values, Index)...);
  };
  static const Kernel kernel{arguments, sizeof...(Index), run};
  return &kernel;
}

template <typename... Parameters>
constexpr size_t parameter_count(void (*)(Parameters...)) {
  return sizeof...(Parameters);
}

template <auto Top, size_t Count>
const Kernel* describe(const char* const (&names)[Count]) {
  static_assert(Count == parameter_count(Top) + 1, "Espalier could not read this kernel's parameter names");
  return describe<Top>(names, Top, std::make_index_sequence<parameter_count(Top)>{});
}

}  // namespace espalier::pl
