// AIE-ML's table lookups and linear approximations.
#pragma once

#include "detail/products.hpp"

namespace aie {

/// What becomes of an index outside the table: it is clamped, or it wraps.
enum class lut_oor_policy { saturate, truncate };

/// A table for parallel accesses holds each 128 bits twice in a row. For four accesses there are two such tables.
template <unsigned ParallelAccesses, class Offset, class Slope = Offset>
struct lut {
  static_assert(detail::is_aie_ml || ParallelAccesses == 0, "only AIE-ML has lookup tables");
  using offset_type = Offset;
  using slope_type = Slope;

  unsigned entries;
  const char* copies[2];

  ESPALIER_INLINE lut(unsigned size, const void* first, const void* second)
      : entries(size), copies{static_cast<const char*>(first), static_cast<const char*>(second)} {}
  ESPALIER_INLINE lut(unsigned size, const void* table) : lut(size, table, table) {}

  /// Reads the entry for one lane. Lanes take the tables in turn, two at a time.
  template <class Entry>
  ESPALIER_INLINE Entry read(int64 index, unsigned lane, lut_oor_policy policy) const {
    const int64 size = entries;
    index = policy == lut_oor_policy::saturate ? std::clamp<int64>(index, 0, size - 1) : (index % size + size) % size;
    const size_t byte = index * sizeof(Entry);
    Entry entry;
    __builtin_memcpy(&entry, copies[lane / 2 % 2] + (ParallelAccesses == 1 ? byte : byte + byte / 16 * 16),
                     sizeof entry);
    return entry;
  }
};

/// Lane i is the table's entry `(input[i] >> step_bits) + bias`. The shift gives an address, which is rounded by the
/// tile's mode, so an input just below a step may read the entry above it.
template <class T, class Table, lut_oor_policy Policy = lut_oor_policy::saturate>
class parallel_lookup {
  using Value = typename Table::offset_type;

 public:
  ESPALIER_INLINE parallel_lookup(const Table& table, unsigned step_bits = 0, unsigned bias = 0)
      : table_(table), step_bits_(step_bits), bias_(bias) {}

  template <unsigned Lanes, unsigned N>
  ESPALIER_INLINE vector<Value, Lanes> fetch(const vector<T, N>& input) const {
    constexpr auto body = [](const parallel_lookup* self, const vector<T, N>& input) {
      // Memory is read 16 bits at a time, so bytes are stored that wide.
      using Entry = std::conditional_t<sizeof(Value) == 1, int16, Value>;
      constexpr int address_bits = __builtin_ctz(2 * sizeof(Entry));
      return detail::generate<vector<Value, Lanes>>([&](unsigned i) {
        const int64 address = detail::shift_round<int64>(input.lane[i], self->step_bits_ - address_bits,
                                                         detail::tile_modes.rounding);
        return Value(self->table_.template read<Entry>((address >> address_bits) + self->bias_, i, Policy));
      });
    };
    return detail::op<detail::Unit::Load, Lanes / 2>(body, this, input);
  }

  template <Vector V>
  ESPALIER_INLINE auto fetch(const V& input) const {
    return fetch<V::size()>(input);
  }

 private:
  Table table_;
  int step_bits_;
  int bias_;
};

/// Each entry is a slope and then an offset. Integers give `slope * (the low step_bits of the input) +
/// (offset << shift_offset)`, and bfloat16 gives `slope * input + offset`, where `step_bits` may be negative.
template <class T, class Table>
class linear_approx {
  using Offset = typename Table::offset_type;
  using Tag = std::conditional_t<detail::is_floating<T>, accfloat, std::conditional_t<sizeof(T) == 1, acc32, acc64>>;
  struct Entry {
    Offset slope, offset;
  };

 public:
  ESPALIER_INLINE linear_approx(const Table& table, unsigned step_bits, int bias = 0, int shift_offset = 0)
      : table_(table), step_bits_(step_bits), bias_(bias), shift_offset_(shift_offset) {}

  template <unsigned N>
  ESPALIER_INLINE accum<Tag, N> compute(const vector<T, N>& input) const {
    constexpr auto body = [](const linear_approx* self, const vector<T, N>& input) {
      return detail::generate<accum<Tag, N>>([&](unsigned i) { return self->approximate(input.lane[i], i); });
    };
    return detail::op<detail::Unit::Load, N / 2>(body, this, input);
  }

 private:
  Table table_;
  int step_bits_;
  int bias_;
  int shift_offset_;

  ESPALIER_INLINE Entry entry(int64 step, unsigned lane) const {
    // An integer's address is unsigned, so without saturation one below the table lies far above it.
    const bool wraps = !detail::is_floating<T> && step + bias_ < 0 && detail::tile_modes.saturation == 0;
    return table_.template read<Entry>(wraps ? table_.entries : step + bias_, lane, lut_oor_policy::saturate);
  }

  ESPALIER_INLINE detail::accum_lane_t<Tag> approximate(T x, unsigned lane) const {
    if constexpr (detail::is_floating<T>) {
      const double steps = __builtin_floor(float(x) * detail::power_of_two(-step_bits_));
      const Entry line = entry(detail::clamp_whole<int32>(steps), lane);
      return bfloat16::from_bits(__builtin_bit_cast(uint32, line.slope) >> 16) * float(x) + line.offset;
    } else {
      const Entry line = entry(x >> step_bits_, lane);
      return line.slope * (x & ((int64(1) << step_bits_) - 1)) + (int64(line.offset) << shift_offset_);
    }
  }
};

}  // namespace aie
