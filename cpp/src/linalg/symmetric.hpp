// Decompositions of dense symmetric matrices. They can be interrupted.
#pragma once

#include <functional>

#include "linalg/dense.hpp"

namespace krongp {

class Triangle;
struct Cholesky;

// Overwrites the symmetric `a` with its eigenvectors, one a row, and returns their eigenvalues.
Vector eigen_decompose(Matrix& a);

// The symmetric matrix whose upper half is `upper`, its diagonal multiplied by `diagonal`.
Matrix unpack(const Triangle& upper, double diagonal = 1);

// F, (n, rank), with F F' = a to rounding, for a positive semidefinite `a`.
Matrix semidefinite_root(const Matrix& a);

// a = L L', for matrices other than a factor's own.
class DenseCholesky {
 public:
  DenseCholesky();
  ~DenseCholesky();

  // False if `a` is not positive definite.
  bool factor(const MatrixIn& a);

  double log_det() const;
  double pivot(Index i) const;
  // (L^-1 b)', for `b` of shape (n, columns).
  Matrix solve_transposed(const double* b, Index columns) const;
  Matrix inverse() const;  // L^-1

  // With H_i = L^-1 make(i) L^-T, sets traces[i] = tr H_i and adds <H_i, H_j> to gram(i, j), j <=
  // i.
  void congruence_traces(const std::function<Matrix(Index)>& make, Vector& traces,
                         Matrix& gram) const;

 private:
  std::vector<Cholesky> chol_;
};

}  // namespace krongp
