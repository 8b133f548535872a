// Espalier's integers of any width. As in HLS, a result is wide enough to be exact, and only storing it wraps.
#pragma once

#include <cstring>
#include <ostream>
#include <string>
#include <type_traits>

#include "espalier/pl/limbs.h"

template <int Width, bool Signed>
class ap_int_base;
template <int Width, bool Signed>
class ap_range_ref;

// The plain names are aliases, so that templates deduce them and no conversion stands between them and results.
template <int Width>
using ap_int = ap_int_base<Width, true>;
template <int Width>
using ap_uint = ap_int_base<Width, false>;

namespace espalier::pl {

constexpr int larger(int a, int b) { return a > b ? a : b; }
constexpr int power_of_two_from(int least) { return least <= 1 ? 1 : 2 * power_of_two_from((least + 1) / 2); }

template <int Bytes, bool Signed>
using Builtin = std::conditional_t<
    Signed,
    std::conditional_t<Bytes == 1, int8_t, std::conditional_t<Bytes == 2, int16_t, std::conditional_t<Bytes == 4, int, long long>>>,
    std::conditional_t<Bytes == 1, uint8_t,
                       std::conditional_t<Bytes == 2, uint16_t, std::conditional_t<Bytes == 4, unsigned, unsigned long long>>>>;

// The ap type that an operand stands for.
template <typename T, typename = void>
struct Operand {};
template <typename T>
struct Operand<T, std::enable_if_t<std::is_integral_v<T>>> {
  using type = ap_int_base<std::is_same_v<T, bool> ? 1 : 8 * sizeof(T), std::is_signed_v<T>>;
};
template <typename T>
struct Operand<T, std::enable_if_t<std::is_enum_v<T>>> : Operand<int> {};
template <typename T>
struct Operand<T, std::void_t<typename T::operand>> {
  using type = typename T::operand;
};

template <typename A, typename B>
using IfOperands = std::enable_if_t<std::is_class_v<A> || std::is_class_v<B>,
                                    std::void_t<typename Operand<A>::type, typename Operand<B>::type>>;

// The widths of results, by the types of the two operands.
template <typename A, typename B>
struct Result {
  using Left = typename Operand<A>::type;
  using Right = typename Operand<B>::type;
  static constexpr bool sign = Left::is_signed || Right::is_signed;
  static constexpr int common = larger(Left::width + (sign && !Left::is_signed), Right::width + (sign && !Right::is_signed));

  using logic = ap_int_base<common, sign>;
  using sum = ap_int_base<common + 1, sign>;
  using difference = ap_int_base<common + 1, true>;
  using product = ap_int_base<Left::width + Right::width, sign>;
  using quotient = ap_int_base<Left::width + Right::is_signed, sign>;
  using remainder = ap_int_base<Left::width, Left::is_signed>;
};

}  // namespace espalier::pl

template <int Width, bool Signed>
class ap_int_base {
  // A power of two, as in device memory, so that pointers into a host's buffers step correctly.
  static constexpr int kBytes = espalier::pl::power_of_two_from((Width + 7) / 8);
  static constexpr int kLimbs = (kBytes + 7) / 8;
  using Limbs = espalier::pl::Limbs<kLimbs>;
  using Word = espalier::pl::Builtin<(kBytes < 8 ? kBytes : 8), false>;

  Word words_[kLimbs] = {};

 public:
  using operand = ap_int_base;
  static constexpr int width = Width;
  static constexpr bool is_signed = Signed;

  constexpr ap_int_base() = default;

  template <typename T, typename Source = typename espalier::pl::Operand<T>::type>
  constexpr ap_int_base(const T& value) {
    if constexpr (std::is_class_v<T>) {
      store(value.template limbs<kLimbs>());
    } else {
      Limbs bits = Source::is_signed && static_cast<long long>(value) < 0 ? ~Limbs{} : Limbs{};
      bits.limb[0] = static_cast<uint64_t>(value);
      store(bits);
    }
  }

  constexpr ap_int_base(double value) : ap_int_base(static_cast<long long>(value)) {}

  ap_int_base(const char* text, int radix = 10) {
    const bool negative = *text == '-';
    text += negative;
    if (text[0] == '0' && text[1] && std::strchr("xob", text[1] | 32) && (radix != 16 || (text[1] | 32) == 'x')) {
      radix = (text[1] | 32) == 'x' ? 16 : (text[1] | 32) == 'o' ? 8 : 2;
      text += 2;
    }
    for (; *text; text++) *this = *this * radix + (*text <= '9' ? *text - '0' : (*text | 32) - 'a' + 10);
    if (negative) *this = -*this;
  }

  template <int N>
  static constexpr ap_int_base from_limbs(const espalier::pl::Limbs<N>& wide) {
    Limbs bits = wide.top_bit() ? ~Limbs{} : Limbs{};
    for (int i = 0; i < N && i < kLimbs; i++) bits.limb[i] = wide.limb[i];
    ap_int_base result;
    result.store(bits);
    return result;
  }

  static ap_int_base from_bytes(const void* bytes) {
    Limbs bits;
    std::memcpy(bits.limb, bytes, (Width + 7) / 8);
    return from_limbs(bits);
  }

  // The value, extended or cut to N limbs. Bits above the width are ignored, as a host may leave anything there.
  template <int N>
  constexpr espalier::pl::Limbs<N> limbs() const {
    espalier::pl::Limbs<N> bits;
    for (int i = 0; i < N && i < kLimbs; i++) bits.limb[i] = words_[i];
    constexpr auto mask = espalier::pl::Limbs<N>::ones(Width);
    return sign() ? bits | ~mask : bits & mask;
  }

  constexpr operator espalier::pl::Builtin<kBytes, Signed>() const { return limbs<1>().limb[0]; }
  constexpr explicit operator bool() const { return or_reduce(); }
  constexpr bool to_bool() const { return or_reduce(); }
  constexpr int to_int() const { return int(to_uint64()); }
  constexpr unsigned to_uint() const { return unsigned(to_uint64()); }
  constexpr long to_long() const { return long(to_uint64()); }
  constexpr long long to_int64() const { return to_uint64(); }
  constexpr unsigned long long to_uint64() const { return limbs<1>().limb[0]; }
  constexpr int length() const { return Width; }

  double to_double() const {
    const auto magnitude = sign() ? -limbs<kLimbs + 1>() : limbs<kLimbs + 1>();
    double value = 0;
    for (int i = kLimbs; i >= 0; i--) value = value * 0x1p64 + double(magnitude.limb[i]);
    return sign() ? -value : value;
  }

  std::string to_string(int radix = 2, bool with_sign = Signed) const {
    const bool minus = with_sign && sign();
    std::string digits;
    for (ap_uint<Width> rest = minus ? ap_uint<Width>(-*this) : ap_uint<Width>(*this); digits.empty() || rest != 0; rest /= radix) {
      digits.insert(digits.begin(), "0123456789ABCDEF"[(rest % radix).to_int()]);
    }
    return std::string(minus ? "-" : "") + (radix == 2 ? "0b" : radix == 8 ? "0o" : radix == 16 ? "0x" : "") + digits;
  }

  constexpr bool test(int index) const { return words_[index / 64] >> (index % 64) & 1; }
  constexpr bool sign() const { return Signed && test(Width - 1); }
  constexpr bool get_bit(int index) const { return test(index); }
  constexpr bool iszero() const { return !or_reduce(); }
  constexpr bool or_reduce() const { return limbs<kLimbs>().any(); }
  constexpr bool and_reduce() const { return (~*this).iszero(); }
  void set_bit(int index, bool value) { range(index, index) = value; }
  void set(int index, bool value = true) { set_bit(index, value); }
  void clear(int index) { set_bit(index, false); }
  void invert(int index) { set_bit(index, !test(index)); }

  constexpr bool xor_reduce() const {
    bool odd = false;
    for (int index = 0; index < Width; index++) odd ^= test(index);
    return odd;
  }

  constexpr int countLeadingZeros() const {
    int count = 0;
    while (count < Width && !test(Width - 1 - count)) count++;
    return count;
  }

  ap_int_base& reverse() { return *this = range(0, Width - 1); }

  ap_range_ref<Width, Signed> range(int high = Width - 1, int low = 0) { return {*this, high, low}; }
  // A plain integer would forget the range's length.
  ap_range_ref<Width, Signed> range(int high = Width - 1, int low = 0) const { return {const_cast<ap_int_base&>(*this), high, low}; }
  auto operator()(int high, int low) { return range(high, low); }
  auto operator()(int high, int low) const { return range(high, low); }
  ap_range_ref<Width, Signed> bit(int index) { return {*this, index, index, true}; }
  template <typename Index>
  auto operator[](const Index& index) { return bit(int(index)); }
  template <typename Index>
  bool operator[](const Index& index) const { return test(int(index)); }

  template <int OtherWidth, bool OtherSigned>
  constexpr ap_uint<Width + OtherWidth> concat(const ap_int_base<OtherWidth, OtherSigned>& low) const {
    return ap_uint<Width + OtherWidth>(ap_uint<Width>(*this)) << OtherWidth | ap_uint<OtherWidth>(low);
  }

  constexpr ap_int_base operator~() const { return from_limbs(~limbs<kLimbs>()); }
  constexpr ap_int<Width + 1> operator-() const { return ap_int<Width + 1>::from_limbs(-limbs<Width / 64 + 1>()); }
  constexpr ap_int_base operator+() const { return *this; }
  constexpr bool operator!() const { return iszero(); }
  constexpr ap_int_base& operator++() { return *this = *this + ap_uint<1>(1); }
  constexpr ap_int_base& operator--() { return *this = *this - ap_uint<1>(1); }
  constexpr ap_int_base operator++(int) { return ap_int_base(++*this - ap_uint<1>(1)); }
  constexpr ap_int_base operator--(int) { return ap_int_base(--*this + ap_uint<1>(1)); }

#define ESPALIER_ASSIGNMENT(op) \
  template <typename T>         \
  constexpr ap_int_base& operator op##=(const T& other) { return *this = *this op other; }
  ESPALIER_ASSIGNMENT(+) ESPALIER_ASSIGNMENT(-) ESPALIER_ASSIGNMENT(*) ESPALIER_ASSIGNMENT(/) ESPALIER_ASSIGNMENT(%)
  ESPALIER_ASSIGNMENT(&) ESPALIER_ASSIGNMENT(|) ESPALIER_ASSIGNMENT(^) ESPALIER_ASSIGNMENT(<<) ESPALIER_ASSIGNMENT(>>)
#undef ESPALIER_ASSIGNMENT

 private:
  constexpr void store(const Limbs& bits) {
    constexpr Limbs mask = Limbs::ones(Width);
    const Limbs extended = Signed && bits.bit(Width - 1) ? bits | ~mask : bits & mask;
    for (int i = 0; i < kLimbs; i++) words_[i] = Word(extended.limb[i]);
  }
};

// Some bits of an integer, to read or assign. A `high` below `low` takes them in reverse.
template <int Width, bool Signed>
class ap_range_ref {
  using Limbs = espalier::pl::Limbs<Width / 64 + 1>;

 public:
  using operand = ap_uint<Width>;

  ap_range_ref(ap_int_base<Width, Signed>& whole, int high, int low, bool is_bit = false)
      : whole_(whole), low_(high < low ? high : low), count_((high < low ? low - high : high - low) + 1), reversed_(high < low), is_bit_(is_bit) {}
  ap_range_ref(const ap_range_ref&) = default;

  operand get() const { return operand::from_limbs(ordered(all().shifted(-low_, false))); }
  template <int N>
  espalier::pl::Limbs<N> limbs() const { return get().template limbs<N>(); }
  operator unsigned long long() const { return to_uint64(); }
  int length() const { return count_; }
  int to_int() const { return int(to_uint64()); }
  unsigned to_uint() const { return unsigned(to_uint64()); }
  long long to_int64() const { return to_uint64(); }
  unsigned long long to_uint64() const { return get().to_uint64(); }
  bool to_bool() const { return get().to_bool(); }
  operand operator~() const { return operand::from_limbs(~get().template limbs<Width / 64 + 1>() & Limbs::ones(count_)); }

  const ap_range_ref& operator=(const ap_range_ref& other) const { return *this = other.get(); }

  template <typename T>
  const ap_range_ref& operator=(const T& value) const {
    const Limbs field = ordered((is_bit_ ? operand(value != 0) : operand(value)).template limbs<Width / 64 + 1>());
    whole_ = whole_.from_limbs((all() & ~Limbs::ones(count_).shifted(low_, false)) | field.shifted(low_, false));
    return *this;
  }

 private:
  ap_int_base<Width, Signed>& whole_;
  int low_, count_;
  bool reversed_;
  // A single bit takes whether a value is zero, and a range its low bits.
  bool is_bit_;

  Limbs all() const { return whole_.template limbs<Width / 64 + 1>(); }

  Limbs ordered(const Limbs& bits) const {
    if (!reversed_) return bits & Limbs::ones(count_);
    Limbs flipped;
    for (int index = 0; index < count_; index++) flipped = flipped.shifted(1, false) | Limbs{{bits.bit(index)}};
    return flipped;
  }
};

#define ESPALIER_ARITHMETIC(op, result)                                                                     \
  template <typename A, typename B, typename = espalier::pl::IfOperands<A, B>>                              \
  constexpr auto operator op(const A& a, const B& b) {                                                      \
    using Types = espalier::pl::Result<A, B>;                                                               \
    constexpr int limbs = espalier::pl::larger(Types::result::width, Types::common) / 64 + 1;               \
    return Types::result::from_limbs(typename Types::Left(a).template limbs<limbs>()                        \
                                         op typename Types::Right(b).template limbs<limbs>());              \
  }
ESPALIER_ARITHMETIC(+, sum) ESPALIER_ARITHMETIC(-, difference) ESPALIER_ARITHMETIC(*, product)
ESPALIER_ARITHMETIC(/, quotient) ESPALIER_ARITHMETIC(%, remainder)
ESPALIER_ARITHMETIC(&, logic) ESPALIER_ARITHMETIC(|, logic) ESPALIER_ARITHMETIC(^, logic)
#undef ESPALIER_ARITHMETIC

#define ESPALIER_COMPARISON(op)                                                \
  template <typename A, typename B, typename = espalier::pl::IfOperands<A, B>> \
  constexpr bool operator op(const A& a, const B& b) {                         \
    const auto difference = a - b;                                             \
    return (difference.sign() ? -1 : int(difference.or_reduce())) op 0;        \
  }
ESPALIER_COMPARISON(==) ESPALIER_COMPARISON(!=) ESPALIER_COMPARISON(<)
ESPALIER_COMPARISON(>) ESPALIER_COMPARISON(<=) ESPALIER_COMPARISON(>=)
#undef ESPALIER_COMPARISON

// A shift keeps the width of its left operand, and a negative count turns it round.
#define ESPALIER_SHIFT(op, direction)                                                                          \
  template <typename A, typename B, typename = espalier::pl::IfOperands<A, B>>                                 \
  constexpr auto operator op(const A& a, const B& count) {                                                     \
    using Left = typename espalier::pl::Operand<A>::type;                                                      \
    const Left value(a);                                                                                       \
    const long long places = direction ap_int<64>(count).to_int64();                                           \
    return Left::from_limbs(value.template limbs<Left::width / 64 + 1>().shifted(places, value.sign()));       \
  }
ESPALIER_SHIFT(<<, +) ESPALIER_SHIFT(>>, -)
#undef ESPALIER_SHIFT

template <int HighWidth, bool HighSigned, int LowWidth, bool LowSigned>
constexpr const auto operator,(const ap_int_base<HighWidth, HighSigned>& high, const ap_int_base<LowWidth, LowSigned>& low) {
  return high.concat(low);
}

// Left to the built-in comma, these would silently drop their high part.
template <int Width, bool Signed, typename T, typename = typename T::operand>
void operator,(const ap_range_ref<Width, Signed>&, const T&) {
  static_assert(Width < 0, "Espalier lacks the concatenation of ranges; assign each to an ap_uint first");
}
template <int Width, bool Signed, int OtherWidth, bool OtherSigned>
void operator,(const ap_int_base<Width, Signed>&, const ap_range_ref<OtherWidth, OtherSigned>&) {
  static_assert(Width < 0, "Espalier lacks the concatenation of ranges; assign each to an ap_uint first");
}

template <typename A, typename B, typename = espalier::pl::IfOperands<A, B>,
          typename = std::enable_if_t<std::is_same_v<A, bool> || std::is_same_v<B, bool>>>
constexpr const auto operator,(const A& high, const B& low) {
  return (std::conditional_t<std::is_class_v<A>, A, ap_uint<1>>(high), std::conditional_t<std::is_class_v<B>, B, ap_uint<1>>(low));
}

template <int Width, bool Signed>
std::ostream& operator<<(std::ostream& out, const ap_int_base<Width, Signed>& value) {
  return out << (out.flags() & std::ios::hex ? value.to_string(16, false) : value.to_string(10));
}
