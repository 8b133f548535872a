// Espalier's fixed-point numbers. As in HLS, a result is exact, and only storing it rounds and overflows.
#pragma once

#include <cmath>

#include "ap_int.h"

enum ap_q_mode { AP_RND, AP_RND_ZERO, AP_RND_MIN_INF, AP_RND_INF, AP_RND_CONV, AP_TRN, AP_TRN_ZERO };
enum ap_o_mode { AP_SAT, AP_SAT_ZERO, AP_SAT_SYM, AP_WRAP, AP_WRAP_SM };

template <int Width, int Whole, bool Signed, ap_q_mode Rounding = AP_TRN, ap_o_mode Overflow = AP_WRAP, int Kept = 0>
class ap_fixed_base;

template <int Width, int Whole, ap_q_mode Rounding = AP_TRN, ap_o_mode Overflow = AP_WRAP, int Kept = 0>
using ap_fixed = ap_fixed_base<Width, Whole, true, Rounding, Overflow, Kept>;
template <int Width, int Whole, ap_q_mode Rounding = AP_TRN, ap_o_mode Overflow = AP_WRAP, int Kept = 0>
using ap_ufixed = ap_fixed_base<Width, Whole, false, Rounding, Overflow, Kept>;

namespace espalier::pl {

// The fixed-point type that an operand stands for.
template <typename T, typename = void>
struct Fixed {};
template <typename T>
struct Fixed<T, std::void_t<typename Operand<T>::type>> {
  using Integer = typename Operand<T>::type;
  using type = ap_fixed_base<Integer::width, Integer::width, Integer::is_signed>;
  static constexpr bool is_own = false;
};
template <typename T>
struct Fixed<T, std::void_t<typename T::fixed_operand>> {
  using type = T;
  static constexpr bool is_own = true;
};

template <typename A, typename B>
using IfFixed = std::enable_if_t<Fixed<A>::is_own || Fixed<B>::is_own>;

template <typename A, typename B>
struct FixedResult {
  using Left = typename Fixed<A>::type;
  using Right = typename Fixed<B>::type;
  static constexpr bool sign = Left::is_signed || Right::is_signed;
  static constexpr int whole =
      larger(Left::iwidth + (sign && !Left::is_signed), Right::iwidth + (sign && !Right::is_signed));
  static constexpr int width = whole + larger(Left::fraction, Right::fraction);
  static constexpr int divisor_shift = larger(Right::fraction, 0);

  using logic = ap_fixed_base<width, whole, sign>;
  using sum = ap_fixed_base<width + 1, whole + 1, sign>;
  using difference = ap_fixed_base<width + 1, whole + 1, true>;
  using product = ap_fixed_base<Left::width + Right::width, Left::iwidth + Right::iwidth, sign>;
  using quotient = ap_fixed_base<Right::is_signed + Left::width + divisor_shift,
                                 Right::is_signed + Left::iwidth + Right::fraction, sign>;
};

// Whether a value that was floored goes up by one. `half` and `rest` are the first dropped bit and any of the others.
constexpr bool rounds_up(ap_q_mode mode, bool half, bool rest, bool negative, bool odd) {
  if (mode == AP_TRN || mode == AP_TRN_ZERO) return mode == AP_TRN_ZERO && negative && (half || rest);
  const bool tie_goes_up = mode == AP_RND || (mode == AP_RND_ZERO && negative) || (mode == AP_RND_INF && !negative) ||
                           (mode == AP_RND_CONV && odd);
  return half && (rest || tie_goes_up);
}

}  // namespace espalier::pl

template <int Width, int Whole, bool Signed, ap_q_mode Rounding, ap_o_mode Overflow, int Kept>
class ap_fixed_base {
  static_assert(Overflow != AP_WRAP_SM && (Overflow != AP_WRAP || Kept == 0),
                "Espalier lacks AP_WRAP_SM, and wrapping with saturated bits");

 public:
  using fixed_operand = ap_fixed_base;
  static constexpr int width = Width, iwidth = Whole, fraction = Width - Whole;
  static constexpr bool is_signed = Signed;

  // The bits, under the name by which kernels reach them.
  ap_int_base<Width, Signed> V;

  constexpr ap_fixed_base() = default;

  template <typename T, typename Source = typename espalier::pl::Fixed<T>::type>
  constexpr ap_fixed_base(const T& value) {
    if constexpr (espalier::pl::Fixed<T>::is_own)
      store(value.V, Source::fraction);
    else
      store(typename espalier::pl::Operand<T>::type(value), 0);
  }

  ap_fixed_base(double value) {
    int exponent = 1 << 20;
    const double mantissa = std::isfinite(value) ? std::frexp(value, &exponent) : std::copysign(0.5, value);
    store(ap_int<64>(static_cast<long long>(std::ldexp(mantissa, 53))), 53 - exponent);
  }

  template <typename Bits>
  static constexpr ap_fixed_base from_bits(const Bits& bits) {
    ap_fixed_base result;
    result.V = bits;
    return result;
  }

  double to_double() const { return std::ldexp(V.to_double(), -fraction); }
  float to_float() const { return float(to_double()); }
  operator double() const { return to_double(); }
  explicit operator bool() const { return V.or_reduce(); }

  // Towards zero, as in C.
  template <int Bits, bool Sign>
  constexpr operator ap_int_base<Bits, Sign>() const {
    return ap_fixed_base<Bits, Bits, Sign, AP_TRN_ZERO>(*this).V;
  }
  constexpr long long to_int64() const { return ap_fixed<64, 64, AP_TRN_ZERO>(*this).V.to_int64(); }
  constexpr int to_int() const { return int(to_int64()); }
  constexpr unsigned to_uint() const { return unsigned(to_int64()); }
  constexpr int length() const { return Width; }

  auto range(int high = Width - 1, int low = 0) const { return V.range(high, low); }
  auto operator()(int high, int low) const { return V.range(high, low); }
  auto operator[](int index) { return V[index]; }
  bool operator[](int index) const { return V[index]; }

  constexpr auto operator-() const { return ap_fixed<Width + 1, Whole + 1>::from_bits(-V); }
  constexpr ap_fixed_base operator+() const { return *this; }
  constexpr ap_fixed_base operator~() const { return from_bits(~V); }
  constexpr bool operator!() const { return !V; }
  constexpr ap_fixed_base operator<<(int places) const { return from_bits(V << places); }
  constexpr ap_fixed_base operator>>(int places) const { return from_bits(V >> places); }
  constexpr ap_fixed_base& operator++() { return *this += 1; }
  constexpr ap_fixed_base& operator--() { return *this -= 1; }

#define ESPALIER_ASSIGNMENT(op)                             \
  template <typename T>                                     \
  constexpr ap_fixed_base& operator op##=(const T& other) { \
    return *this = *this op other;                          \
  }
  ESPALIER_ASSIGNMENT(+)
  ESPALIER_ASSIGNMENT(-)
  ESPALIER_ASSIGNMENT(*)
  ESPALIER_ASSIGNMENT(/)
  ESPALIER_ASSIGNMENT(&)
  ESPALIER_ASSIGNMENT(|)
  ESPALIER_ASSIGNMENT(^)
  ESPALIER_ASSIGNMENT(<<)
  ESPALIER_ASSIGNMENT(>>)
#undef ESPALIER_ASSIGNMENT

 private:
  template <int Bits, bool Sign>
  constexpr void store(const ap_int_base<Bits, Sign>& bits, int their_fraction) {
    using Wide = ap_int<Width + Bits + 3>;
    // A longer shift would change neither the bits that are kept, nor whether the value overflows.
    const int wanted = their_fraction - fraction;
    const int dropped = wanted > Bits + 1 ? Bits + 1 : espalier::pl::larger(wanted, -Width - 1);
    const Wide given = bits;
    Wide value = given >> dropped;
    if (dropped > 0) {
      const bool rest = (given >> (dropped - 1) << (dropped - 1)) != given;
      value += int(espalier::pl::rounds_up(Rounding, given.test(dropped - 1), rest, given.sign(), value.test(0)));
    }
    if constexpr (Overflow != AP_WRAP) {
      const Wide most = (Wide(1) << (Width - Signed)) - 1;
      const Wide least = Signed ? Wide(-most - int(Overflow != AP_SAT_SYM)) : Wide(0);
      if (value > most || value < least) value = Overflow == AP_SAT_ZERO ? Wide(0) : value > most ? most : least;
    }
    V = value;
  }
};

#define ESPALIER_ALIGNED(op, result)                                        \
  template <typename A, typename B, espalier::pl::IfFixed<A, B>* = nullptr> \
  constexpr auto operator op(const A& a, const B& b) {                      \
    using Result = typename espalier::pl::FixedResult<A, B>::result;        \
    return Result::from_bits(Result(a).V op Result(b).V);                   \
  }
ESPALIER_ALIGNED(+, sum)
ESPALIER_ALIGNED(-, difference)
ESPALIER_ALIGNED(&, logic)
ESPALIER_ALIGNED(|, logic)
ESPALIER_ALIGNED(^, logic)
#undef ESPALIER_ALIGNED

template <typename A, typename B, espalier::pl::IfFixed<A, B>* = nullptr>
constexpr auto operator*(const A& a, const B& b) {
  using Types = espalier::pl::FixedResult<A, B>;
  return Types::product::from_bits(typename Types::Left(a).V * typename Types::Right(b).V);
}

template <typename A, typename B, espalier::pl::IfFixed<A, B>* = nullptr>
constexpr auto operator/(const A& a, const B& b) {
  using Types = espalier::pl::FixedResult<A, B>;
  const ap_int<Types::quotient::width + 1> dividend = typename Types::Left(a).V;
  return Types::quotient::from_bits((dividend << Types::divisor_shift) / typename Types::Right(b).V);
}

#define ESPALIER_COMPARISON(op)                                             \
  template <typename A, typename B, espalier::pl::IfFixed<A, B>* = nullptr> \
  constexpr bool operator op(const A& a, const B& b) {                      \
    return (a - b).V op 0;                                                  \
  }
ESPALIER_COMPARISON(==)
ESPALIER_COMPARISON(!=)
ESPALIER_COMPARISON(<)
ESPALIER_COMPARISON(>)
ESPALIER_COMPARISON(<=)
ESPALIER_COMPARISON(>=)
#undef ESPALIER_COMPARISON

template <int Width, int Whole, bool Signed, ap_q_mode Rounding, ap_o_mode Overflow, int Kept>
std::ostream& operator<<(std::ostream& out,
                         const ap_fixed_base<Width, Whole, Signed, Rounding, Overflow, Kept>& value) {
  return out << value.to_double();
}
