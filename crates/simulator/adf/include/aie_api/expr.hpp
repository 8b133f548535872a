// The op_* modifiers, which the device folds into the operation that takes them.
#pragma once

#include "detail/lanewise.hpp"

namespace aie {

enum class Operation { None, Acc_Add, Acc_Sub, Abs, Conj, Sign, Zero, Min, Max };

template <class Parent, Operation Op>
struct unary_op {
  static constexpr Operation operation = Op;
  static constexpr detail::kind operand_kind = detail::kind_of<Parent>;
  using value_type = detail::lane_t<Parent>;
  using parent1_type = Parent;

  Parent first;

  static constexpr unsigned size() { return Parent::size(); }
  ESPALIER_INLINE const Parent& parent1() const { return first; }
};

template <class Parent1, class Parent2, Operation Op>
struct binary_op : unary_op<Parent1, Op> {
  Parent2 second;

  ESPALIER_INLINE const Parent2& parent2() const { return second; }
};

#define ESPALIER_UNARY_MODIFIER(name, operation)                             \
  template <class T>                                                         \
  ESPALIER_INLINE unary_op<T, Operation::operation> name(const T& operand) { \
    return {operand};                                                        \
  }
ESPALIER_UNARY_MODIFIER(op_none, None)
ESPALIER_UNARY_MODIFIER(op_add, Acc_Add)
ESPALIER_UNARY_MODIFIER(op_sub, Acc_Sub)
ESPALIER_UNARY_MODIFIER(op_abs, Abs)
ESPALIER_UNARY_MODIFIER(op_conj, Conj)
#undef ESPALIER_UNARY_MODIFIER

template <class T>
ESPALIER_INLINE binary_op<T, bool, Operation::Sign> op_sign(const T& operand, bool is_signed) {
  return {{operand}, is_signed};
}

template <Accum Acc>
ESPALIER_INLINE binary_op<Acc, bool, Operation::Zero> op_zero(const Acc& acc, bool to_zero) {
  return {{acc}, to_zero};
}

template <VectorOrOp A, VectorOrOp B>
ESPALIER_INLINE binary_op<A, B, Operation::Min> op_min(const A& a, const B& b) {
  return {{a}, b};
}

template <VectorOrOp A, VectorOrOp B>
ESPALIER_INLINE binary_op<A, B, Operation::Max> op_max(const A& a, const B& b) {
  return {{a}, b};
}

}  // namespace aie

namespace espalier::api {

using aie::Operation;

template <class T>
inline constexpr Operation operation_of = Operation::None;
template <Modifier T>
inline constexpr Operation operation_of<T> = T::operation;

/// `evaluate` leaves conjugates to the multiplier, which takes them without overflow.
template <class T>
inline constexpr bool is_conjugated = false;
template <Modifier T>
inline constexpr bool is_conjugated<T> = (T::operation == Operation::Conj) != is_conjugated<typename T::parent1_type>;

/// Applies a lambda that captures nothing to a scalar or to each lane of a vector, at no cost on the device.
template <class Lane, class Value, class... Extra>
ESPALIER_INLINE auto modify(Lane lane, const Value& value, Extra... extra) {
  if constexpr (aie::Vector<Value>) {
    using Out = aie::vector<decltype(lane(value.at(0), extra...)), Value::size()>;
    return map_lanes<Unit::Free, Out>(lane, value, extra...);
  } else {
    return op<Unit::Free>(lane, value, extra...);
  }
}

/// The scalar, vector or accumulator that an operand stands for. An integer that could overflow comes out wider.
template <class T>
ESPALIER_INLINE decltype(auto) evaluate(const T& operand) {
  constexpr Operation operation = operation_of<T>;
  if constexpr (!Modifier<T> && kind_of<T> == kind::element) {
    constexpr auto body = [](const typename T::vector_type& v, unsigned index) { return v.at(index % v.size()); };
    return op<Unit::Free>(body, operand.parent, operand.offset);
  } else if constexpr (!Modifier<T>) {
    return operand;
  } else if constexpr (operation == Operation::Abs) {
    constexpr auto exact = [](auto lane) {
      if constexpr (is_floating<decltype(lane)>) return lane_abs{}(lane);
      else return uint_t<bits_of<decltype(lane)>>(lane_abs{}(lane));
    };
    return modify(exact, evaluate(operand.first));
  } else if constexpr (operation == Operation::Sign && !aie::AccumOrOp<T>) {
    return modify([](auto lane, bool sign) { return with_sign(lane, sign); }, evaluate(operand.first), operand.second);
  } else if constexpr (operation == Operation::Zero) {
    using Acc = typename T::parent1_type;
    return op<Unit::Free>([](const Acc& acc, bool zero) { return zero ? Acc() : acc; }, operand.first, operand.second);
  } else if constexpr (operation == Operation::Min || operation == Operation::Max) {
    using Choice = std::conditional_t<operation == Operation::Min, lane_min, lane_max>;
    constexpr auto body = [](const auto& a, const auto& b) { return zip_lanes(Choice{}, a, b); };
    return op<Unit::Free>(body, evaluate(operand.first), evaluate(operand.second));
  } else {
    return evaluate(operand.first);
  }
}

template <class T>
using evaluated_t = std::remove_cvref_t<decltype(evaluate(std::declval<const T&>()))>;

}  // namespace espalier::api
