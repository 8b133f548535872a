// aie::mask: one bit for each lane.
#pragma once

#include "types.hpp"

namespace aie {

template <unsigned Elems>
class mask {
  static constexpr unsigned word_count = (Elems + 31) / 32;
  /// The bits of a word that belong to a lane. The others stay zero.
  static constexpr uint32 used = Elems < 32 ? (1u << Elems % 32) - 1 : ~0u;

 public:
  static constexpr detail::kind operand_kind = detail::kind::mask;
  using value_type = bool;

  static constexpr unsigned size() { return Elems; }

  ESPALIER_INLINE constexpr mask() : words_{} {}
  ESPALIER_INLINE constexpr explicit mask(bool all_set) : mask(all_set ? ~mask() : mask()) {}
  template <class... Rest>
  ESPALIER_INLINE constexpr explicit mask(unsigned first, Rest... rest) : words_{first & used, uint32(rest)...} {}

  /// The first word holds the lowest lanes.
  template <class... Rest>
  ESPALIER_INLINE static constexpr mask from_uint32(unsigned first, Rest... rest) {
    return mask(first, rest...);
  }

  template <class... Rest>
  ESPALIER_INLINE static constexpr mask from_uint64(uint64 first, Rest... rest) {
    constexpr auto body = [](auto... words) {
      const uint64 all[(word_count + 1) / 2] = {words...};
      return by_word([&](unsigned w) { return all[w / 2] >> (w % 2 * 32); });
    };
    return scalar_op(body, first, uint64(rest)...);
  }

  template <unsigned... Sizes>
  ESPALIER_INLINE static constexpr mask from_masks(const mask<Sizes>&... parts) {
    static_assert((Sizes + ...) == Elems, "the parts must fill the mask");
    mask whole;
    unsigned index = 0;
    (whole.insert(index++, parts), ...);
    return whole;
  }

  /// A mask whose bit i is `holds(i)`. Only for use inside a cost hook.
  template <class Predicate>
  ESPALIER_INLINE static constexpr mask where(Predicate holds) {
    return by_word([&](unsigned w) {
      uint32 word = 0;
      for (unsigned bit = 0; bit < (Elems < 32 ? Elems : 32); ++bit) word |= holds(w * 32 + bit) ? 1u << bit : 0;
      return word;
    });
  }

  ESPALIER_INLINE constexpr bool test(unsigned index) const {
    return words_[index / 32 % word_count] >> index % 32 & 1;
  }
  ESPALIER_INLINE constexpr void set(unsigned index) { words_[index / 32 % word_count] |= 1u << index % 32 & used; }
  ESPALIER_INLINE constexpr void clear(unsigned index) { words_[index / 32 % word_count] &= ~(1u << index % 32); }

  ESPALIER_INLINE constexpr bool operator==(const mask& other) const { return (*this ^ other).empty(); }
  ESPALIER_INLINE constexpr mask operator~() const {
    return scalar_op([](const mask& a) { return by_word([&](unsigned w) { return ~a.words_[w]; }); }, *this);
  }

#define ESPALIER_MASK_OPERATOR(symbol)                                            \
  ESPALIER_INLINE constexpr mask operator symbol(const mask& other) const {       \
    constexpr auto body = [](const mask& a, const mask& b) {                      \
      return by_word([&](unsigned w) { return a.words_[w] symbol b.words_[w]; }); \
    };                                                                            \
    return scalar_op(body, *this, other);                                         \
  }                                                                               \
  ESPALIER_INLINE constexpr mask& operator symbol## = (const mask& other) { return *this = *this symbol other; }
  ESPALIER_MASK_OPERATOR(&)
  ESPALIER_MASK_OPERATOR(|)
  ESPALIER_MASK_OPERATOR(^)
#undef ESPALIER_MASK_OPERATOR

  ESPALIER_INLINE constexpr mask operator<<(unsigned shift) const { return window<Elems>(-int64(shift)); }
  ESPALIER_INLINE constexpr mask operator>>(unsigned shift) const { return window<Elems>(shift); }
  ESPALIER_INLINE constexpr mask& operator<<=(unsigned shift) { return *this = *this << shift; }
  ESPALIER_INLINE constexpr mask& operator>>=(unsigned shift) { return *this = *this >> shift; }

  ESPALIER_INLINE constexpr unsigned count() const {
    constexpr auto body = [](const mask& a) {
      unsigned total = 0;
      for (uint32 word : a.words_) total += __builtin_popcount(word);
      return total;
    };
    return scalar_op(body, *this);
  }

  /// How many lanes are clear above the highest that is set.
  ESPALIER_INLINE constexpr unsigned clz() const {
    constexpr auto body = [](const mask& a) {
      for (unsigned w = word_count; w-- > 0;) {
        if (a.words_[w]) return Elems - (w * 32 + 32 - __builtin_clz(a.words_[w]));
      }
      return Elems;
    };
    return scalar_op(body, *this);
  }

  ESPALIER_INLINE constexpr bool empty() const { return count() == 0; }
  ESPALIER_INLINE constexpr bool full() const { return count() == Elems; }

  ESPALIER_INLINE constexpr const std::array<unsigned, word_count>& data() const { return words_; }
  ESPALIER_INLINE constexpr unsigned to_uint32(unsigned index = 0) const { return word_or_zero(index); }
  ESPALIER_INLINE constexpr uint64 to_uint64(unsigned index = 0) const {
    return word_or_zero(2 * index) | uint64(word_or_zero(2 * index + 1)) << 32;
  }

  template <unsigned ElemsOut>
  ESPALIER_INLINE constexpr mask<ElemsOut> extract(unsigned index) const {
    return window<ElemsOut>(index * ElemsOut);
  }

  template <unsigned ElemsOut>
  ESPALIER_INLINE constexpr mask<ElemsOut> get_submask(unsigned index) const {
    return extract<ElemsOut>(index);
  }

  template <unsigned ElemsIn>
  ESPALIER_INLINE constexpr mask& insert(unsigned index, const mask<ElemsIn>& part) {
    const int64 first = -int64(index * ElemsIn);
    return *this = (*this & ~mask<ElemsIn>(true).template window<Elems>(first)) | part.template window<Elems>(first);
  }

 private:
  template <unsigned>
  friend class mask;

  std::array<unsigned, word_count> words_;

  template <class Body, class... Args>
  ESPALIER_INLINE static constexpr auto scalar_op(Body body, const Args&... args) {
    return detail::op<detail::Unit::Scalar, word_count>(body, args...);
  }

  template <class WordAt>
  ESPALIER_INLINE static constexpr mask by_word(WordAt word_at) {
    mask out;
    for (unsigned w = 0; w < word_count; ++w) out.words_[w] = word_at(w) & used;
    return out;
  }

  ESPALIER_INLINE constexpr uint32 word_or_zero(uint64 index) const { return index < word_count ? words_[index] : 0; }

  /// The bits from `first` on, with zeros beyond either end.
  template <unsigned ElemsOut>
  ESPALIER_INLINE constexpr mask<ElemsOut> window(int64 first) const {
    constexpr auto body = [](const mask& a, int64 first) {
      return mask<ElemsOut>::by_word([&](unsigned w) {
        const int64 low = (first >> 5) + w;
        return (a.word_or_zero(low) | uint64(a.word_or_zero(low + 1)) << 32) >> (first & 31);
      });
    };
    return scalar_op(body, *this, first);
  }
};

}  // namespace aie
