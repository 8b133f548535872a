// Types as the timing analysis reads them, each in one word. crates/simulator/timing/src/form/hook.rs decodes it.
#pragma once

// Whether this translation unit goes through the timing analysis.
#if defined(ESPALIER_TIMED) && ESPALIER_TIMED && defined(ESPALIER_KERNEL) && ESPALIER_KERNEL
#define ESPALIER_COUNTED 1
#else
#define ESPALIER_COUNTED 0
#endif

namespace espalier::cost {

enum class Class : unsigned { Scalar, Structure, Vector, Accumulator };

/// `bits` are those of one part, where the element is complex.
constexpr unsigned element_word(unsigned bits, bool is_complex, bool is_floating) {
  return (bits & 0xff) | is_complex << 8 | is_floating << 9;
}

constexpr unsigned shape_word(unsigned bytes, Class kind, unsigned element = 0) {
  return element | static_cast<unsigned>(kind) << 10 | (bytes & 0xfffff) << 12;
}

}  // namespace espalier::cost

// g++'s dump of a kernel gives no sizes. It does print this function's signature, for each type that the source uses.
#if ESPALIER_COUNTED && !defined(__clang__)
#define ESPALIER_DESCRIBE(type, ...) \
  [[gnu::used, gnu::no_profile_instrument_function]] static void espalier_shape(type*, char(*)[__VA_ARGS__]) {}
#else
#define ESPALIER_DESCRIBE(type, ...)
#endif
