// The classes of operation that the cycle model tells apart.
#pragma once

#include "../core/config.hpp"
#include "../core/described.hpp"

namespace espalier::cost {

// The tables in crates/simulator/timing/src/select say which instructions each takes on each generation.
enum class Unit : unsigned {
  Free,            // no instruction: casts, undefined values, printing, the simulator's own work
  Opaque,          // the same value, which the compiler may not take for the same
  Regroup,         // aligned parts of registers: insert, extract, concat, grow
  Load,            // (pointer, ...) -> value
  Store,           // (pointer, value, ...)
  CursorLoad,      // (window) -> value
  CursorStore,     // (window, value)
  Address,         // stepping a window or a circular iterator
  Multiply,        // an intrinsic's integer product, or a sum of accumulators: give the issues
  FloatMultiply,   // the same for float and bfloat16
  LaneProduct,     // (sums, a, b). The details are both elements, and the products in each lane
  SlidingProduct,  // (sums, coefficients, start, data, start, ...), with the same details
  MatrixProduct,   // (sums, a, b), with the same details
  Butterfly,       // (samples, twiddles, ..., vectorization). The details are radix, lanes and both elements
  Vector,          // integer add, sub, abs, bit operations
  FloatVector,     // the same for float and bfloat16
  Compare,         // compare, select, min, max
  Shuffle,         // any permutation of lanes but those below
  Shift,           // (vector, ..., lanes)
  Interleave,
  Filter,
  Broadcast,
  Zeros,
  Pack,
  Unpack,
  Srs,          // accumulator to vector
  Ups,          // vector to accumulator
  ExtractLane,  // vector to scalar
  InsertLane,   // scalar into a vector
  Reduce,       // across the lanes of a vector: give log2(lanes) as the issues
  Scalar,       // scalar ALU: masks, modes
  Elementary,   // sqrt, inverse, sine, cosine
  Conversion,   // between float and fixed point
  StreamRead,   // (port, ...) -> value
  StreamWrite,  // (port, value, ...)
  CascadeRead,
  CascadeWrite,
  Lock,   // acquire or release inside a kernel
  Clock,  // reads the cycle counter
};

// The instructions needed for `products` multiplications of an `a_bits` by a `b_bits` number.
// A complex operand counts both parts (cint16 is 32 bits). With pre-adding, count products once.
constexpr unsigned multiply_issues(unsigned products, unsigned a_bits, unsigned b_bits) {
  constexpr unsigned long long bit_products_per_cycle = (is_aie1 ? 128 : 256) * 8 * 8;
  const unsigned long long bit_products = 1ull * products * a_bits * b_bits;
  return static_cast<unsigned>((bit_products + bit_products_per_cycle - 1) / bit_products_per_cycle);
}

}  // namespace espalier::cost
