// The names that the rest of the aie:: API is written in.
#pragma once

#include <espalier/cost/notes.h>
#include <espalier/cost/op.h>
#include <espalier/core.hpp>

// Kernels count on the API to bring these in.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <limits>
#include <tuple>
#include <type_traits>
#include <utility>

#define AIE_API_PLATFORM_VERSION (__AIE_ARCH__ * 10)
#define AIE_API_ML_VERSION (__AIE_ARCH__ * 10)
#define __aie_inline __attribute__((always_inline))
#define __aie_noinline __attribute__((noinline))
#ifndef __aie_register
#define __aie_register(...)
#endif

namespace espalier::api {

using cost::effect;
using cost::op;
using cost::Unit;

/// What an operand is. Modifiers such as op_conj have the kind of what they wrap.
enum class kind { other, scalar, element, vector, sparse_vector, accum, mask };

template <class T, class... Choices>
inline constexpr bool is_one_of = (std::is_same_v<T, Choices> || ...);

template <class T>
inline constexpr bool is_lane_type =
    is_one_of<T, int8, uint8, int16, uint16, int32, uint32, int64, uint64, cint16, cint32, cint64, float, cfloat> ||
    (is_aie_ml && is_one_of<T, int4, uint4, bfloat16, cbfloat16>);

template <class T>
inline constexpr kind kind_of = is_lane_type<T> || std::is_arithmetic_v<T> ? kind::scalar : kind::other;
template <class T>
  requires requires { T::operand_kind; }
inline constexpr kind kind_of<T> = T::operand_kind;

template <class T>
concept Modifier = requires { T::operation; };

template <class T>
inline constexpr Unit vector_unit = is_floating<T> ? Unit::FloatVector : Unit::Vector;
template <class Tag>
inline constexpr Unit multiply_unit = Tag::is_floating ? Unit::FloatMultiply : Unit::Multiply;

}  // namespace espalier::api

namespace aie {

// Our helpers lie outside `aie`, so that a kernel's unqualified names never find them.
namespace detail {
using namespace ::espalier;
using namespace ::espalier::api;
}  // namespace detail

struct arch {
  enum ArchVersion : unsigned { AIE = 10, AIE_ML = 20, XDNA_2 = 21, AIE_MLv2 = 22 };
  enum ArchGeneration : unsigned { Gen1 = 1, Gen2 = 2 };
  static constexpr ArchVersion version = ArchVersion(__AIE_ARCH__);
  static constexpr ArchGeneration generation = ArchGeneration(__AIE_ARCH__ / 10);

  /// Takes versions or generations, whose values do not overlap.
  template <class... Choices>
  static constexpr bool is(Choices... choices) {
    return ((unsigned(choices) == version || unsigned(choices) == generation) || ...);
  }
};

inline constexpr unsigned vector_decl_align = detail::access_alignment(1024);
template <class T, unsigned Elems>
inline constexpr unsigned vector_ldst_align_v = detail::access_alignment(Elems * detail::bits_of<T> / 8);

template <class T>
inline constexpr unsigned native_vector_length_v = 512 / detail::bits_of<T>;
template <detail::AccumTag Tag>
inline constexpr unsigned native_vector_length_v<Tag> = 512 / detail::bits_of<detail::accum_lane_t<Tag>>;

inline constexpr size_t dynamic_extent = size_t(-1);

template <class T, unsigned Elems = native_vector_length_v<T>>
class vector;
template <class Tag, unsigned Elems>
class accum;
template <unsigned Elems>
class mask;

template <class T>
concept ElemBaseType = detail::is_lane_type<T>;
template <class T>
concept DecoratedElemBaseType = ElemBaseType<std::remove_cv_t<T>>;
template <class T>
concept AccumElemBaseType = detail::AccumTag<T> || std::is_same_v<T, accauto>;

template <class T>
concept ElemOrOp = (detail::kind_of<T> == detail::kind::scalar || detail::kind_of<T> == detail::kind::element);
template <class T>
concept VectorOrOp = (detail::kind_of<T> == detail::kind::vector);
template <class T>
concept AccumOrOp = (detail::kind_of<T> == detail::kind::accum);
template <class T>
concept Elem = ElemOrOp<T> && !detail::Modifier<T>;
template <class T>
concept Vector = VectorOrOp<T> && !detail::Modifier<T>;
template <class T>
concept Accum = AccumOrOp<T> && !detail::Modifier<T>;
template <class T>
concept Mask = (detail::kind_of<T> == detail::kind::mask);

}  // namespace aie

namespace espalier::api {

template <class T>
struct lane_type {
  using type = T;
};
template <class T>
  requires requires { T::operand_kind; }
struct lane_type<T> {
  using type = typename T::value_type;
};
/// The type of a scalar operand, or of the lanes of any other.
template <class T>
using lane_t = typename lane_type<T>::type;

}  // namespace espalier::api

namespace aie {

template <class T>
using operand_base_type_t = detail::lane_t<T>;

template <class T>
concept ComplexElem = Elem<T> && detail::is_complex<detail::lane_t<T>>;
template <class T>
concept RealElem = Elem<T> && !detail::is_complex<detail::lane_t<T>>;
template <class T>
concept ComplexVector = Vector<T> && detail::is_complex<detail::lane_t<T>>;
template <class T>
concept RealVector = Vector<T> && !detail::is_complex<detail::lane_t<T>>;

}  // namespace aie
