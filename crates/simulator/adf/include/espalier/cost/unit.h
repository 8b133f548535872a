// The classes of operation that the cycle model tells apart.
#pragma once

#include "../core/config.hpp"

// Whether this translation unit goes through the timing analysis.
#if defined(ESPALIER_TIMED) && ESPALIER_TIMED && defined(ESPALIER_KERNEL) && ESPALIER_KERNEL
#define ESPALIER_COUNTED 1
#else
#define ESPALIER_COUNTED 0
#endif

namespace espalier::cost {

// crates/simulator/timing/src/hook.rs lists the same units in the same order.
enum class Unit : unsigned {
  Free,           // no instruction: casts, undefined values, printing, the simulator's own work
  Regroup,        // aligned parts of registers: insert, extract, concat, grow
  Load,           // (pointer, ...) -> value
  Store,          // (pointer, value, ...)
  Address,        // stepping a window or a circular iterator
  Multiply,       // integer mul, mac, msc: give the issues, see multiply_issues
  FloatMultiply,  // the same for float and bfloat16
  Vector,         // integer add, sub, min, max, abs, compare, select, bit operations
  FloatVector,    // the same for float and bfloat16
  Shuffle,        // lane permutations, broadcast, zeros, pack, unpack
  Srs,            // accumulator to vector
  Ups,            // vector to accumulator
  ExtractLane,    // vector to scalar
  InsertLane,     // scalar into a vector
  Reduce,         // across the lanes of a vector: give log2(lanes) as the issues
  Scalar,         // scalar ALU: masks, modes, the cycle counter
  Elementary,     // scalar sqrt, inverse, sine, cosine, conversions of float
  StreamRead,     // (port, ...) -> value
  StreamWrite,    // (port, value, ...)
  CascadeRead,
  CascadeWrite,
  Lock,  // acquire or release inside a kernel
};

// The instructions needed for `products` multiplications of an `a_bits` by a `b_bits` number.
// A complex operand counts both parts (cint16 is 32 bits). With pre-adding, count products once.
constexpr unsigned multiply_issues(unsigned products, unsigned a_bits, unsigned b_bits) {
  constexpr unsigned long long bit_products_per_cycle = (is_aie1 ? 128 : 256) * 8 * 8;
  const unsigned long long bit_products = 1ull * products * a_bits * b_bits;
  return static_cast<unsigned>((bit_products + bit_products_per_cycle - 1) / bit_products_per_cycle);
}

}  // namespace espalier::cost
