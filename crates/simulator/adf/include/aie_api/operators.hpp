// Operators for vectors and accumulators, with or without `using namespace aie::operators`.
#pragma once

#include "arithmetic.hpp"
#include "compare.hpp"

namespace espalier::api {

template <class T>
concept VectorOrAccum = aie::Vector<T> || aie::Accum<T>;
template <class A, class B>
concept OperatorOperands =
    (VectorOrAccum<A> && (VectorOrAccum<B> || aie::Elem<B>)) || (aie::Elem<A> && VectorOrAccum<B>);

}  // namespace espalier::api

namespace aie::inline operators {

#define ESPALIER_OPERATOR(symbol, function)                      \
  template <class A, class B>                                    \
    requires detail::OperatorOperands<A, B>                      \
  ESPALIER_INLINE auto operator symbol(const A& a, const B& b) { \
    return aie::function(a, b);                                  \
  }
#define ESPALIER_ASSIGNING_OPERATOR(symbol, function)          \
  ESPALIER_OPERATOR(symbol, function)                          \
  template <detail::VectorOrAccum A, class B>                  \
  ESPALIER_INLINE A& operator symbol## = (A & a, const B& b) { \
    return a = aie::function(a, b);                            \
  }
ESPALIER_ASSIGNING_OPERATOR(+, add)
ESPALIER_ASSIGNING_OPERATOR(-, sub)
ESPALIER_ASSIGNING_OPERATOR(&, bit_and)
ESPALIER_ASSIGNING_OPERATOR(|, bit_or)
ESPALIER_ASSIGNING_OPERATOR(^, bit_xor)
ESPALIER_OPERATOR(<, lt)
ESPALIER_OPERATOR(<=, le)
ESPALIER_OPERATOR(>, gt)
ESPALIER_OPERATOR(>=, ge)
ESPALIER_OPERATOR(==, eq)
ESPALIER_OPERATOR(!=, neq)
#undef ESPALIER_ASSIGNING_OPERATOR
#undef ESPALIER_OPERATOR

template <detail::VectorOrAccum T>
ESPALIER_INLINE auto operator-(const T& a) {
  return aie::neg(a);
}

template <Vector V>
ESPALIER_INLINE auto operator~(const V& v) {
  return aie::bit_not(v);
}

template <Vector V>
ESPALIER_INLINE auto operator<<(const V& v, unsigned shift) {
  return aie::upshift(v, shift);
}

template <Vector V>
ESPALIER_INLINE auto operator>>(const V& v, unsigned shift) {
  return aie::downshift(v, shift);
}

}  // namespace aie::inline operators
