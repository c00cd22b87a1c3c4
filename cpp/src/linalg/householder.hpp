// Householder's reduction of a symmetric matrix to a tridiagonal one, A = Q T Q'.
#pragma once

#include "linalg/simd.hpp"
#include "support/buffer.hpp"

namespace krongp {

// It starts from the first corner, so a matrix that is large only there keeps its small entries'
// digits.
class Householder {
 public:
  // Returns zeroed room for a matrix of order n, of which the caller sets the upper half.
  double* prepare(Index n);
  Index stride() const { return stride_; }

  // Sets the n entries of T's diagonal, and the n - 1 beside it, in 4/3 n^3 flops.
  void reduce(double* diagonal, double* beside);

  // Sets each of the n rows of `out` to Q times that row of `rows`, in 2 n^3 flops.
  void apply(const double* rows, Index rows_stride, double* out) const;

 private:
  template <int V>
  void apply_to_panel(double* panel) const;

  Index size_ = 0, stride_ = 0;
  Buffer matrix_;   // ends with a reflection's vector in each row
  Buffer weights_;  // for each reflection, its weight and its overlaps with the next three
  Buffer work_;
};

}  // namespace krongp
