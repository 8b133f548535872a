// What vectors and accumulators do alike: moving aligned parts, and making a result lane by lane.
#pragma once

#include "../types.hpp"

namespace espalier::api {

/// Constructs a register that is about to be overwritten.
struct unset {};

/// A register of type `Out` whose lane i is `lane_at(i)`. Only for use inside a cost hook.
template <class Out, class LaneAt>
ESPALIER_INLINE Out generate(LaneAt lane_at) {
  if constexpr (is_nibble<typename Out::value_type>) {
    Out out;
    for (unsigned i = 0; i < Out::size(); ++i) out.put(i, lane_at(i));
    return out;
  } else {
    Out out{unset{}};
    for (unsigned i = 0; i < Out::size(); ++i) out.lane[i] = lane_at(i);
    return out;
  }
}

template <class Register>
ESPALIER_INLINE char* bytes_of(Register& value) {
  return reinterpret_cast<char*>(&value);
}
template <class Register>
ESPALIER_INLINE const char* bytes_of(const Register& value) {
  return reinterpret_cast<const char*>(&value);
}

/// Copies a host register at a time, which lets the compiler keep the pieces out of memory.
template <unsigned Bytes>
ESPALIER_INLINE void copy_bytes(void* to, const void* from) {
  constexpr unsigned W = simd_width<uint8>(Bytes);
  ESPALIER_UNROLL
  for (unsigned i = 0; i < Bytes; i += W) {
    store(static_cast<char*>(to) + i, load<uint8, W>(static_cast<const char*>(from) + i));
  }
}

template <class Out>
ESPALIER_INLINE Out from_bytes(const void* from) {
  Out out{unset{}};
  copy_bytes<sizeof(Out)>(&out, from);
  return out;
}

template <class Out, class In>
ESPALIER_INLINE Out reinterpret(const In& in) {
  static_assert(sizeof(Out) == sizeof(In), "a cast must keep the number of bits");
  return op<Unit::Free>([](const In& in) { return from_bytes<Out>(&in); }, in);
}

template <class Word, unsigned W, class Part>
ESPALIER_INLINE simd<Word, W> repeated(const Part& part) {
  if constexpr (sizeof(Part) == sizeof(Word)) return splat<Word, W>(__builtin_bit_cast(Word, part));
  else return resize<W>(load<Word, sizeof(Part) / sizeof(Word)>(&part));
}

/// Overwrites the part at `index`. One smaller than a host register is blended in, because a wide load of a narrow
/// store stalls.
template <class Whole, class Part>
ESPALIER_INLINE void place_part(Whole& whole, unsigned index, const Part& part) {
  using Word = uint_t<8 * (sizeof(Part) % 4 == 0 ? 4 : sizeof(Part) % 2 == 0 ? 2 : 1)>;
  constexpr unsigned count = sizeof(Whole) / sizeof(Word), W = simd_width<Word>(count),
                     words = sizeof(Part) / sizeof(Word);
  if constexpr (words >= W || W % words != 0 || count - 1 > highest<Word>) {
    copy_bytes<sizeof(Part)>(bytes_of(whole) + index * sizeof(Part), &part);
  } else {
    const auto copies = repeated<Word, W>(part);
    ESPALIER_UNROLL
    for (unsigned first = 0; first < count; first += W) {
      char* const place = bytes_of(whole) + first * sizeof(Word);
      store(place, (lane_numbers<Word, W>() + Word(first)) / words == Word(index) ? copies : load<Word, W>(place));
    }
  }
}

/// Lane i of the result is lane `source(i, zero) % N` of `in`. `i` is an unsigned number or a SIMD register of them,
/// and `zero` has the type of one such number.
template <class Out, class In, class Source>
ESPALIER_INLINE Out gather_lanes(const In& in, Source source) {
  using T = typename In::value_type;
  constexpr unsigned N = In::size();
  if constexpr (bits_of<T> < 8 || bits_of<T> > 64 || (N & (N - 1)) != 0 || (bits_of<T> == 8 && N > 128)) {
    return generate<Out>([&](unsigned i) { return in.at(source(i, 0u) % N); });
  } else {
    using Index = uint_t<bits_of<T>>;
    constexpr unsigned count = Out::size(), W = simd_width<T>(count);
    Out out{unset{}};
    ESPALIER_UNROLL
    for (unsigned i = 0; i < count; i += W) {
      store(out.lane + i, lookup<N>(&in, source(lane_numbers<Index, W>() + Index(i), Index())));
    }
    return out;
  }
}

// An index beyond the last part wraps around, so that no mistake reaches other memory.
template <class Part, class Whole>
ESPALIER_INLINE Part extract_part(const Whole& whole, unsigned index) {
  static_assert(sizeof(Whole) % sizeof(Part) == 0, "extract needs a part that divides the whole");
  constexpr auto body = [](const Whole& whole, unsigned index) {
    return from_bytes<Part>(bytes_of(whole) + index % (sizeof(Whole) / sizeof(Part)) * sizeof(Part));
  };
  return op<Unit::Regroup>(body, whole, index);
}

template <class Whole, class Part>
ESPALIER_INLINE Whole with_part(const Whole& whole, unsigned index, const Part& part) {
  static_assert(sizeof(Whole) % sizeof(Part) == 0, "insert needs a part that divides the whole");
  constexpr auto body = [](const Whole& whole, unsigned index, const Part& part) {
    Whole out = from_bytes<Whole>(&whole);
    place_part(out, index % (sizeof(Whole) / sizeof(Part)), part);
    return out;
  };
  return op<Unit::Regroup>(body, whole, index, part);
}

/// The device leaves the other parts undefined; here they are zero.
template <class Whole, class Part>
ESPALIER_INLINE Whole grown(const Part& part, unsigned index) {
  static_assert(sizeof(Whole) % sizeof(Part) == 0, "grow needs a size that is a multiple of the present one");
  return op<Unit::Regroup>([](const Part& part, unsigned index) { return with_part(Whole{}, index, part); }, part,
                           index);
}

template <class Whole, class Part>
ESPALIER_INLINE Whole replicated(const Part& part) {
  constexpr auto body = [](const Part& part) {
    Whole out;
    ESPALIER_UNROLL
    for (unsigned index = 0; index < sizeof(Whole) / sizeof(Part); ++index) place_part(out, index, part);
    return out;
  };
  return op<Unit::Regroup>(body, part);
}

template <class Whole, class... Parts>
ESPALIER_INLINE Whole joined(const Parts&... parts) {
  static_assert(((sizeof...(Parts) * sizeof(Parts) == sizeof(Whole)) && ...),
                "the parts must be of one size and fill the whole");
  constexpr auto body = [](const Parts&... parts) {
    Whole out;
    unsigned index = 0;
    (place_part(out, index++, parts), ...);
    return out;
  };
  return op<Unit::Regroup>(body, parts...);
}

template <class Part, class Whole, unsigned... Index>
ESPALIER_INLINE auto all_parts(const Whole& whole, std::integer_sequence<unsigned, Index...>) {
  return std::make_tuple(extract_part<Part>(whole, Index)...);
}

/// Calls `visit` with each index as a std::integral_constant.
template <unsigned Count, class Visit>
ESPALIER_INLINE void for_each_constant(Visit visit) {
  [&]<unsigned... Index>(std::integer_sequence<unsigned, Index...>) __aie_inline {
    (visit(std::integral_constant<unsigned, Index>{}), ...);
  }(std::make_integer_sequence<unsigned, Count>{});
}

/// A lane seen as signed or unsigned at run time, in a type that holds both.
template <class T>
ESPALIER_INLINE auto with_sign(T value, bool is_signed) {
  using Wide = int_t<(bits_of<T> < 64 ? 2 * bits_of<T> : 128)>;
  return is_signed ? Wide(int_t<bits_of<T>>(value)) : Wide(uint_t<bits_of<T>>(value));
}

}  // namespace espalier::api
