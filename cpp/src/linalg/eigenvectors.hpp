// The symmetric eigenproblem.
#pragma once

#include "linalg/dense.hpp"
#include "linalg/householder.hpp"
#include "linalg/tridiagonal.hpp"

namespace krongp {

// It can be interrupted, allocates nothing once it has seen its largest matrix, and finds the small
// eigenvalues of a matrix that is large only in its first corner to their own precision.
class SymmetricEigen {
 public:
  // Room for a matrix of order n, of which the caller sets the upper half.
  MatrixOut prepare(Index n);

  // Sets the n eigenvalues, in no order, and the (n, n) eigenvectors, one a row.
  void solve(double* values, double* vectors);

 private:
  Index size_ = 0;
  Householder reduction_;
  TridiagonalEigen tridiagonal_;
  Buffer beside_;
};

}  // namespace krongp
