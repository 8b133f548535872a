// How vector loads and stores see addresses.
#pragma once

#include <stdio.h>

#include "scalars.hpp"

/// Hints to the device's scheduler about memory banks. They change no value.
enum class aie_dm_resource { none, a, b, c, d, stack, ab, ac, ad, bc, bd, cd };

#define __aie_dm_resource_a
#define __aie_dm_resource_b
#define __aie_dm_resource_c
#define __aie_dm_resource_d
#define __aie_dm_resource_ab
#define __aie_dm_resource_ac
#define __aie_dm_resource_ad
#define __aie_dm_resource_bc
#define __aie_dm_resource_bd
#define __aie_dm_resource_cd
#define __aie_dm_resource_stack

template <class T>
using aie_dm_resource_remove_t = std::remove_cv_t<T>;
template <class T, aie_dm_resource>
using aie_dm_resource_set_t = T;

namespace espalier {

/// Adds to the run's warnings. Code that runs without the simulator prints instead.
extern "C" __attribute__((weak, visibility("default"))) void espalier_warn(const char* message) noexcept;

template <class... Values>
void warn(const char* format, Values... values) {
  char message[1024];
  snprintf(message, sizeof message, format, values...);
  if (espalier_warn) espalier_warn(message);
  else fprintf(stderr, "warning: %s\n", message);
}

/// Warns once, since a misaligned access is nearly always a mistake, and gives the address that the device uses.
/// Calling it `const` keeps it from hindering the optimisation of the loop around it.
__attribute__((cold, noinline, const, visibility("hidden"))) inline uintptr_t round_down_misaligned(
    uintptr_t address, unsigned alignment) {
  static bool warned = false;
  if (!warned) {
    warn("a vector load or store is %u bytes past a %u-byte boundary, so the address is rounded down, as on the "
         "device. Declare the array alignas(aie::vector_decl_align), or use aie::load_unaligned_v.",
         unsigned(address % alignment), alignment);
  }
  warned = true;
  return address - address % alignment;
}

/// The address that an aligned access of `Bytes` really touches.
template <unsigned Bytes, class T>
ESPALIER_INLINE T* aligned_address(T* pointer) {
  constexpr unsigned alignment = access_alignment(Bytes);
  const auto address = reinterpret_cast<uintptr_t>(pointer);
  if (__builtin_expect(address % alignment == 0, 1)) return pointer;
  return reinterpret_cast<T*>(round_down_misaligned(address, alignment));
}

/// `pointer + count` in elements, where 4-bit elements lie two to a byte.
template <class T>
ESPALIER_INLINE constexpr T* step_elements(T* pointer, ptrdiff_t count) {
  return pointer + (is_nibble<std::remove_cv_t<T>> ? count / 2 : count);
}

}  // namespace espalier
