// aie::mmul: the running sum of products of an MxK and a KxN matrix.
#pragma once

#include "detail/matrix_product.hpp"
#include "detail/mmul_shapes.hpp"
#include "reshape.hpp"
#include "sparse_vector.hpp"

namespace aie {

template <unsigned Rows, unsigned Depth, unsigned Columns, class TypeA, class TypeB = TypeA, class Tag = accauto>
struct mmul {
  static_assert(detail::device_has_mmul<Rows, Depth, Columns, TypeA, TypeB>,
                "this device has no matrix product of this shape for these element types");

  static constexpr unsigned M = Rows;
  static constexpr unsigned K = Depth;
  static constexpr unsigned N = Columns;
  static constexpr unsigned size_A = M * K;
  static constexpr unsigned size_B = K * N;
  static constexpr unsigned size_C = M * N;
  using accum_type = accum<detail::accum_tag_or_default_t<Tag, TypeA, TypeB>, size_C>;
  using value_type = typename accum_type::value_type;
  using vector_A_type = vector<TypeA, size_A>;
  using vector_B_type = vector<TypeB, size_B>;

  static constexpr unsigned size() { return size_C; }

  /// Starts at zero.
  ESPALIER_INLINE mmul() {}
  ESPALIER_INLINE mmul(const typename accum_type::storage_t& acc) : sums_(acc) {}
  template <AccumOrOp Acc>
  ESPALIER_INLINE mmul(const Acc& acc) : sums_(detail::evaluate(acc)) {}
  template <class T>
  ESPALIER_INLINE mmul(const vector<T, size_C>& v, int shift = 0) : sums_(v, shift) {}

  ESPALIER_INLINE accum_type to_accum() const { return sums_; }
  ESPALIER_INLINE operator accum_type() const { return sums_; }

  template <class T>
  ESPALIER_INLINE vector<T, size_C> to_vector(int shift = 0) const {
    return sums_.template to_vector<T>(shift);
  }

  template <class A, class B>
  ESPALIER_INLINE void mul(const A& a, const B& b) {
    sums_ = product(detail::fresh<accum_type>{}, a, b);
  }

  template <class A, class B>
  ESPALIER_INLINE void mac(const A& a, const B& b) {
    sums_ = product(sums_, a, b);
  }

 private:
  accum_type sums_;

  template <class Start, class A, class B>
  ESPALIER_INLINE static accum_type product(const Start& start, const A& a, const B& b) {
    static_assert(A::size() == size_A && B::size() == size_B, "the vectors must have size_A and size_B lanes");
    static_assert(std::is_same_v<detail::lane_t<A>, TypeA> && std::is_same_v<detail::lane_t<B>, TypeB>,
                  "the vectors must have the element types that the mmul names");
    using Body = detail::matrix_body<M, K, N, detail::form_of<false, Start, A, B>>;
    if constexpr (VectorOrOp<B>) {
      return detail::multiplication<TypeA, TypeB, K, detail::Unit::MatrixProduct>(
          Body{}, start, detail::factor(a), detail::factor(b));
    } else {
      // The device skips half of a sparse matrix.
      return detail::multiplication<TypeA, TypeB, K / 2, detail::Unit::MatrixProduct>(
          Body{}, start, detail::factor(a), detail::factor(row_major(b)));
    }
  }

  /// A sparse matrix lies in column-major order.
  ESPALIER_INLINE static vector_B_type row_major(const sparse_vector<TypeB, size_B>& b) {
    return detail::op<detail::Unit::Free>([](const vector_B_type& b) { return transpose(b, N, K); }, b.dense);
  }

  template <class Sparse>
  ESPALIER_INLINE static auto row_major(const binary_op<Sparse, bool, Operation::Sign>& b) {
    return op_sign(row_major(b.first), b.second);
  }
};

}  // namespace aie
