// AIE-ML's address generators of two and three dimensions, and its parallel table reads.
#pragma once

#include "../control.h"

using addr_t = int;

/// Adds `inc1` `num1` times, and then `inc2` once.
struct dims_2d_t {
  unsigned num1;
  int inc1, inc2;
  addr_t count1 = 0;

  constexpr dims_2d_t(unsigned num1, int inc1, int inc2, addr_t count1 = 0)
      : num1(num1), inc1(inc1), inc2(inc2), count1(count1) {}
};

/// The same, but after `num2` such rounds it adds `inc3` in place of `inc2`.
struct dims_3d_t {
  unsigned num1;
  int inc1;
  unsigned num2;
  int inc2, inc3;
  addr_t count1, count2;

  constexpr dims_3d_t(unsigned num1, int inc1, unsigned num2, int inc2, int inc3, addr_t count1 = 0, addr_t count2 = 0)
      : num1(num1), inc1(inc1), num2(num2), inc2(inc2), inc3(inc3), count1(count1), count2(count2) {}
};

constexpr dims_2d_t dims_2d_from_steps(unsigned size1, int step1, int step2, addr_t count1 = 0) {
  return {size1 - 1, step1, step2 - int(size1 - 1) * step1, count1};
}

constexpr dims_3d_t dims_3d_from_steps(unsigned size1, int step1, unsigned size2, int step2, int step3,
                                       addr_t count1 = 0, addr_t count2 = 0) {
  const int row = (size1 - 1) * step1, plane = (size2 - 1) * step2 + row;
  return {size1 - 1, step1, size2 - 1, step2 - row, step3 - plane, count1, count2};
}

namespace espalier::intrinsics {

template <class T>
ESPALIER_INLINE T* step_3d(T* pointer, int unit, int inc3, int num1, addr_t& count1, int inc1, int num2, addr_t& count2,
                           int inc2) {
  const auto step = [](T* pointer, addr_t* count1, addr_t* count2, int num1, int num2, int inc1, int inc2, int inc3) {
    if (*count1 != num1) return ++*count1, ::byte_incr(pointer, inc1);
    *count1 = 0;
    if (*count2 != num2) return ++*count2, ::byte_incr(pointer, inc2);
    *count2 = 0;
    return ::byte_incr(pointer, inc3);
  };
  return cost::effect<Unit::Address>(step, pointer, &count1, &count2, num1, num2, inc1 * unit, inc2 * unit,
                                     inc3 * unit);
}

/// Each of `Lanes` offsets, from `first` on, gives 64 bits that begin with an entry of `Bytes`. A table holds each 128
/// bits twice, so an address counts half bytes within 256 bits. Lanes take the two tables in turn, two at a time.
template <class Result, unsigned Bytes, class Offset>
ESPALIER_INLINE Result read_tables(const void* even, const void* odd, const native_vector<Offset, 16>& offsets,
                                   unsigned first) {
  const auto body = [](const void* even, const void* odd, const native_vector<Offset, 16>& offsets, unsigned first) {
    uint64 entries[8] = {};
    for (unsigned lane = 0; lane < 8; ++lane) {
      const uintptr_t address = uintptr_t(lane & 2 ? odd : even) + int32(offsets[first + lane]);
      __builtin_memcpy(entries + lane, reinterpret_cast<const void*>((address & -32) + (address % 32 / 2 & -Bytes)),
                       Bytes);
    }
    return __builtin_bit_cast(Result, entries);
  };
  return cost::op<Unit::Load, 2>(body, even, odd, offsets, first);
}

}  // namespace espalier::intrinsics

#define ESPALIER_ADDRESS_STEPS(suffix, unit)                                                             \
  template <class T>                                                                                     \
  ESPALIER_INLINE T* add_3d_##suffix(T* pointer, int inc3, int num1, addr_t& count1, int inc1, int num2, \
                                     addr_t& count2, int inc2) {                                         \
    return espalier::intrinsics::step_3d(pointer, unit, inc3, num1, count1, inc1, num2, count2, inc2);   \
  }                                                                                                      \
  template <class T>                                                                                     \
  ESPALIER_INLINE T* add_2d_##suffix(T* pointer, int inc2, int num1, addr_t& count1, int inc1) {         \
    addr_t count2 = 0;                                                                                   \
    return add_3d_##suffix(pointer, inc2, num1, count1, inc1, 0, count2, 0);                             \
  }                                                                                                      \
  template <class T>                                                                                     \
  ESPALIER_INLINE T* add_3d_##suffix(T* pointer, dims_3d_t& d) {                                         \
    return add_3d_##suffix(pointer, d.inc3, d.num1, d.count1, d.inc1, d.num2, d.count2, d.inc2);         \
  }                                                                                                      \
  template <class T>                                                                                     \
  ESPALIER_INLINE T* add_2d_##suffix(T* pointer, dims_2d_t& d) {                                         \
    return add_2d_##suffix(pointer, d.inc2, d.num1, d.count1, d.inc1);                                   \
  }
ESPALIER_ADDRESS_STEPS(byte, 1)
ESPALIER_ADDRESS_STEPS(ptr, int(sizeof(T)))
#undef ESPALIER_ADDRESS_STEPS

#define ESPALIER_TABLE_READS(suffix, type, bytes)                                                                     \
  template <class Offset>                                                                                             \
  ESPALIER_INLINE void load_lut_##suffix(const void* even, const void* odd,                                           \
                                         const espalier::native_vector<Offset, 16>& offsets, type& low) {             \
    low = espalier::intrinsics::read_tables<type, bytes>(even, odd, offsets, 0);                                      \
  }                                                                                                                   \
  template <class Offset>                                                                                             \
  ESPALIER_INLINE void load_lut_2x_##suffix(                                                                          \
      const void* even, const void* odd, const espalier::native_vector<Offset, 16>& offsets, type& low, type& high) { \
    load_lut_##suffix(even, odd, offsets, low);                                                                       \
    high = espalier::intrinsics::read_tables<type, bytes>(even, odd, offsets, 8);                                     \
  }
ESPALIER_TABLE_READS(int8, v64int8, 2)
ESPALIER_TABLE_READS(int16, v32int16, 4)
ESPALIER_TABLE_READS(int32, v16int32, 8)
ESPALIER_TABLE_READS(float, v32bfloat16, 8)
#undef ESPALIER_TABLE_READS
