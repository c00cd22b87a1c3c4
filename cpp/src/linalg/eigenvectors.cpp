#include "linalg/eigenvectors.hpp"

#include "linalg/symmetric.hpp"

namespace krongp {

MatrixOut SymmetricEigen::prepare(Index n) {
  double* room = reduction_.prepare(size_ = n);
  return as_matrix(room, n, reduction_.stride()).leftCols(n);
}

void SymmetricEigen::solve(double* values, double* vectors) {
  reduction_.reduce(values, beside_.reserve(size_));
  reduction_.apply(tridiagonal_.solve(size_, values, beside_.data()), size_, vectors);
}

Vector eigen_decompose(Matrix& a) {
  SymmetricEigen solver;
  solver.prepare(a.rows()) = a;
  Vector values(a.rows());
  solver.solve(values.data(), a.data());
  return values;
}

}  // namespace krongp
