// The device generation that is being emulated, and the compiler hints that the kernel headers share.
#pragma once

#ifndef __AIE_ARCH__
#define __AIE_ARCH__ 10
#endif

#if __AIE_ARCH__ != 10 && __AIE_ARCH__ != 20
#error "Espalier emulates AIE1 (__AIE_ARCH__ 10) and AIE-ML (__AIE_ARCH__ 20) only"
#endif

// `artificial` lets a debugger step over an emulated operation as it would over an instruction.
#ifdef __clang__
// Without `flatten`, clang leaves the larger lambdas as calls, and their constant arguments unused.
#define ESPALIER_INLINE __attribute__((always_inline, artificial, flatten)) inline
#else
#define ESPALIER_INLINE __attribute__((always_inline, artificial)) inline
#endif

namespace espalier {

inline constexpr bool is_aie1 = __AIE_ARCH__ == 10;
inline constexpr bool is_aie_ml = __AIE_ARCH__ == 20;

/// The boundary that a vector load or store of this many bytes keeps. The device drops the address bits below it.
constexpr unsigned access_alignment(unsigned bytes) {
  const unsigned widest = is_aie1 ? 16 : 32;
  const unsigned lowest_bit = bytes & -bytes;
  return lowest_bit < widest ? lowest_bit : widest;
}

}  // namespace espalier
