// The symmetric tridiagonal eigenproblem, by Cuppen's divide and conquer.
#pragma once

#include <vector>

#include "linalg/simd.hpp"
#include "support/buffer.hpp"

namespace krongp {

// What counts as negligible is judged beside its neighbours and not beside the whole matrix, so the
// small eigenvalues of a graded matrix keep their digits.
class TridiagonalEigen {
 public:
  // Overwrites `diagonal` with the eigenvalues, in no order, and spoils `beside`. Returns the
  // eigenvectors, one in each row of n, which last until the next call.
  const double* solve(Index n, double* diagonal, double* beside);

 private:
  // In which of the two halves' columns an eigenvector has entries.
  enum Span : Index { kFirstHalf, kBothHalves, kSecondHalf, kDeflated };

  void divide(Index first, Index last);
  void solve_small(Index first, Index count);
  void merge(Index first, Index middle, Index last, double coupling);
  void deflate(Index first, Index count, double rho, double* z, Index* order, Index* spans);
  double* vector(Index i) { return vectors_.data() + i * size_; }

  Index size_ = 0;
  double *values_ = nullptr, *beside_ = nullptr;
  Buffer vectors_, halves_, mixing_, work_;
  std::vector<Index> indices_;
};

}  // namespace krongp
