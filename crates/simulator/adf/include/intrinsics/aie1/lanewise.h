// Selection, shuffles, sums and comparisons, with the reduced lane addressing. The number in a name is its lanes.
//
//   [select] xbuff xstart xoffsets [xoffsets_hi] [xsquare] [[ybuff] ystart yoffsets [yoffsets_hi] [ysquare]]
//   [select] xbuff [ybuff]
#pragma once

#include "addressing.h"

namespace espalier::intrinsics {

/// The operands of one call, as the host's vectors of their parts. `Arithmetic`: the call goes through the adders.
template <unsigned Lanes, bool Arithmetic, class... Args>
struct lanewise_call {
  using call = signature<Args...>;
  using T = typename call::template type<0>::value_type;
  using result = native_vector<T, Lanes>;
  static constexpr unsigned parts = Lanes * parts_of<T>;
  static constexpr bool is_addressed = call::count > 2;
  static constexpr bool has_square = bits_of<T> == 16;
  static constexpr unsigned after_x = is_addressed ? 3 + (Lanes > 8) + has_square : 1;
  static constexpr bool has_y_buffer = call::is_register(after_x);

  static_assert(bits_of<T> >= 16 && sizeof(result) <= 64,
                "the lanes in this intrinsic's name do not suit its elements");

  template <unsigned Buffer, unsigned Start>
  ESPALIER_INLINE static simd<part_t<T>, parts> read(const Args&... args) {
    if constexpr (is_addressed) {
      const addressing at = read_addressing<Start, (Lanes > 8), false, has_square>(args...);
      return gather<parts>(nth<Buffer>(args...), part_indices<T, Lanes>([&](auto lane) {
                             if constexpr (has_square) return at.data16(lane >> 1, lane & 1);
                             // The adders see a cint16 as a pair of 16-bit lanes.
                             else if constexpr (Arithmetic && std::is_same_v<T, cint16>)
                               return at.start + at.paired_offset(lane);
                             else return at.general(lane, 0);
                           }));
    } else {
      return gather<parts>(nth<Buffer>(args...), lane_numbers<parts>());
    }
  }

  ESPALIER_INLINE static auto x(const Args&... args) { return read<0, 1>(args...); }

  ESPALIER_INLINE static auto y(const Args&... args) {
    static_assert(call::count == 2 * after_x - !has_y_buffer,
                  "this intrinsic takes other arguments for these elements");
    return read<has_y_buffer ? after_x : 0, after_x + has_y_buffer>(args...);
  }
};

template <unsigned Lanes, bool Arithmetic = true, class Function, class... Args>
ESPALIER_INLINE auto unary(Function, const Args&... args) {
  using call = lanewise_call<Lanes, Arithmetic, Args...>;
  static_assert(sizeof...(Args) == call::after_x, "this intrinsic takes other arguments for these elements");
  const auto body = [](const Args&... args) {
    return __builtin_bit_cast(typename call::result, Function{}(call::x(args...)));
  };
  return cost::op<Arithmetic ? Unit::Vector : Unit::Shuffle, 1>(body, args...);
}

template <unsigned Lanes, class Function, class... Args>
ESPALIER_INLINE auto permute(Function function, const Args&... args) {
  return unary<Lanes, false>(function, args...);
}

template <unsigned Lanes, class Function, class... Args>
ESPALIER_INLINE auto binary(Function, const Args&... args) {
  using call = lanewise_call<Lanes, true, Args...>;
  const auto body = [](const Args&... args) {
    return __builtin_bit_cast(typename call::result, Function{}(call::x(args...), call::y(args...)));
  };
  return cost::op<Unit::Vector, 1>(body, args...);
}

/// A bit for each lane, the first lowest.
template <unsigned Lanes, class Function, class... Args>
ESPALIER_INLINE unsigned compare(Function, const Args&... args) {
  using call = lanewise_call<Lanes, true, Args...>;
  const auto body = [](const Args&... args) {
    static_assert(!is_complex<typename call::T>, "Espalier compares real lanes only");
    const auto holds = Function{}(call::x(args...), call::y(args...));
    unsigned bits = 0;
    for (unsigned i = 0; i < Lanes; ++i) bits |= unsigned(holds[i] != 0) << i;
    return bits;
  };
  return cost::op<Unit::Vector, 1>(body, args...);
}

/// Takes y's lane where `bits` has a one.
template <unsigned Lanes, class... Args>
ESPALIER_INLINE auto choose(unsigned bits, const Args&... args) {
  using call = lanewise_call<Lanes, false, Args...>;
  const auto body = [](unsigned bits, const Args&... args) {
    using Mask = simd<int_t<part_bits<typename call::T>>, call::parts>;
    const auto lane = lane_numbers<call::parts>() / parts_of<typename call::T>;
    const Mask from_y = __builtin_convertvector((lane - lane + bits) >> lane & 1, Mask);
    return __builtin_bit_cast(typename call::result, from_y != 0 ? call::y(args...) : call::x(args...));
  };
  return cost::op<Unit::Vector, 1>(body, bits, args...);
}

/// maxcmp and mincmp end in a reference, which receives a bit for each lane that came from y.
template <unsigned Lanes, class TakesY, unsigned... Position, class... Args>
ESPALIER_INLINE auto extreme_and_bits(TakesY takes_y, std::integer_sequence<unsigned, Position...>, Args&... args) {
  const_cast<unsigned&>(nth<sizeof...(Position)>(args...)) =
      compare<Lanes>(takes_y, operand(nth<Position>(args...))...);
  return binary<Lanes>([](auto x, auto y) { return TakesY{}(x, y) ? y : x; }, operand(nth<Position>(args...))...);
}

}  // namespace espalier::intrinsics

#define ESPALIER_LANEWISE(name, kind, function)                                    \
  template <espalier::intrinsics::Vector First, class... Rest>                     \
  ESPALIER_INLINE auto name(const First& first, const Rest&... rest) {             \
    using espalier::intrinsics::operand;                                           \
    return espalier::intrinsics::kind(function, operand(first), operand(rest)...); \
  }

#define ESPALIER_EXTREME_AND_BITS(name, lanes, takes_y)                               \
  template <class... Args>                                                            \
  ESPALIER_INLINE auto name(Args&&... args) {                                         \
    constexpr std::make_integer_sequence<unsigned, sizeof...(Args) - 1> operands;     \
    return espalier::intrinsics::extreme_and_bits<lanes>(takes_y, operands, args...); \
  }

#define ESPALIER_OF_X_AND_Y(...) ([](auto x, auto y) { return __VA_ARGS__; })

#define ESPALIER_MOVES(prefix, lanes)                                                         \
  ESPALIER_LANEWISE(prefix##shuffle##lanes, permute<lanes>, [](auto x) { return x; })         \
  template <class... Args>                                                                    \
  ESPALIER_INLINE auto prefix##select##lanes(unsigned bits, const Args&... args) {            \
    return espalier::intrinsics::choose<lanes>(bits, espalier::intrinsics::operand(args)...); \
  }

#define ESPALIER_SUMS(lanes)                                               \
  ESPALIER_LANEWISE(add##lanes, binary<lanes>, ESPALIER_OF_X_AND_Y(x + y)) \
  ESPALIER_LANEWISE(sub##lanes, binary<lanes>, ESPALIER_OF_X_AND_Y(x - y))

#define ESPALIER_ORDERS(lanes)                                                               \
  ESPALIER_LANEWISE(abs##lanes, unary<lanes>, [](auto x) { return x < 0 ? -x : x; })         \
  ESPALIER_LANEWISE(max##lanes, binary<lanes>, ESPALIER_OF_X_AND_Y(x > y ? x : y))           \
  ESPALIER_LANEWISE(min##lanes, binary<lanes>, ESPALIER_OF_X_AND_Y(x < y ? x : y))           \
  ESPALIER_LANEWISE(maxdiff##lanes, binary<lanes>, ESPALIER_OF_X_AND_Y((x > y ? x : y) - y)) \
  ESPALIER_LANEWISE(lt##lanes, compare<lanes>, ESPALIER_OF_X_AND_Y(x < y))                   \
  ESPALIER_LANEWISE(le##lanes, compare<lanes>, ESPALIER_OF_X_AND_Y(x <= y))                  \
  ESPALIER_LANEWISE(gt##lanes, compare<lanes>, ESPALIER_OF_X_AND_Y(x > y))                   \
  ESPALIER_LANEWISE(ge##lanes, compare<lanes>, ESPALIER_OF_X_AND_Y(x >= y))                  \
  ESPALIER_LANEWISE(eq##lanes, compare<lanes>, ESPALIER_OF_X_AND_Y(x == y))                  \
  ESPALIER_LANEWISE(ne##lanes, compare<lanes>, ESPALIER_OF_X_AND_Y(x != y))                  \
  ESPALIER_EXTREME_AND_BITS(maxcmp##lanes, lanes, ESPALIER_OF_X_AND_Y(x < y))                \
  ESPALIER_EXTREME_AND_BITS(mincmp##lanes, lanes, ESPALIER_OF_X_AND_Y(x >= y))

ESPALIER_MOVES(, 8)
ESPALIER_MOVES(, 16)
ESPALIER_MOVES(, 32)
ESPALIER_MOVES(fp, 8)
ESPALIER_MOVES(fp, 16)
ESPALIER_SUMS(8)
ESPALIER_SUMS(16)
ESPALIER_SUMS(32)
ESPALIER_ORDERS(16)
ESPALIER_ORDERS(32)

/// Gives 256 bits: eight real lanes, or four complex ones.
template <class T, unsigned N>
ESPALIER_INLINE auto fpshuffle(const espalier::native_vector<T, N>& buffer, int start, unsigned offsets) {
  return espalier::intrinsics::permute<32 / sizeof(T)>([](auto x) { return x; }, buffer, start, int(offsets));
}

#undef ESPALIER_ORDERS
#undef ESPALIER_SUMS
#undef ESPALIER_MOVES
#undef ESPALIER_OF_X_AND_Y
#undef ESPALIER_EXTREME_AND_BITS
#undef ESPALIER_LANEWISE
