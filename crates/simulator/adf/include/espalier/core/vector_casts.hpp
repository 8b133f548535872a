// What ts/simulator/toolchain/vector-casts.ts puts behind each pointer cast of a kernel. The device ignores the low bits of a vector's
// address, and the host does not.
#pragma once

#include "../cost/op.h"
#include "memory.hpp"
#include "native.hpp"

namespace espalier {

/// `const` for the same reason as `round_down_misaligned`.
__attribute__((cold, noinline, const, visibility("hidden"))) inline uintptr_t note_misaligned_cast(
    uintptr_t address, unsigned alignment, bool is_access, const char* file, int line) {
  static unsigned warnings = 0;
  if (warnings++ < 64) {
    warn("%s:%d: an address that is no multiple of %u bytes is cast to a vector's. %s Use aie::load_unaligned_v or "
         "store_unaligned_v.",
         file, line, alignment,
         is_access ? "It is rounded down, as on the device."
                   : "The device rounds it down at each access and Espalier does not, so results may differ.");
  }
  return is_access ? address - address % alignment : address;
}

/// A pointer that is kept may be cast back, so only one that is read or written at once can be rounded.
template <class Vector, bool IsAccess>
struct vector_pointer {
  Vector* pointer;

  template <class From>
  ESPALIER_INLINE vector_pointer(const From& from, const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
    constexpr auto body = [](Vector* pointer, const char* file, int line) {
      constexpr unsigned alignment = access_alignment(sizeof(Vector));
      const auto address = reinterpret_cast<uintptr_t>(pointer);
      if (__builtin_expect(address % alignment == 0, 1)) return pointer;
      return reinterpret_cast<Vector*>(note_misaligned_cast(address, alignment, IsAccess, file, line));
    };
    pointer = cost::op<cost::Unit::Free>(body, (Vector*)from, file, line);
  }

  ESPALIER_INLINE operator Vector*() const { return pointer; }
};

template <class T, unsigned N>
void as_vector(const volatile native_vector<T, N>*);

template <class T>
concept IsVector = requires(T* pointer) { as_vector(pointer); };

/// Other pointers pass unchanged.
template <class T, bool IsAccess>
using checked_pointer = std::conditional_t<IsVector<T>, vector_pointer<T, IsAccess>, T*>;

}  // namespace espalier
