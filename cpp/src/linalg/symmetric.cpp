#include "linalg/symmetric.hpp"

#include <limits>

#include "linalg/modes.hpp"
#include "support/session.hpp"

namespace krongp {


Matrix unpack(const Triangle& upper, double diagonal) {
  Matrix a(upper.size(), upper.size());
  for (Index j = 0; j < upper.size(); ++j) {
    if (j % 256 == 255) checkpoint();
    for (Index i = 0; i < j; ++i) a(i, j) = a(j, i) = upper(i, j);
    a(j, j) = diagonal * upper(j, j);
  }
  return a;
}

Triangle pack(const MatrixIn& a) {
  Triangle upper(a.rows());
  upper.fill([&](Index i, Index j) { return a(i, j); });
  return upper;
}

Matrix semidefinite_root(const Matrix& a) {
  const Index n = a.rows();
  Matrix columns(n, n);  // F', by Cholesky's method with the largest pivot first
  Vector left = a.diagonal();
  const double floor = 8 * std::numeric_limits<double>::epsilon() * left.maxCoeff();
  std::vector<Index> used;
  for (Index pivot = 0, rank = 0; rank < n && left.maxCoeff(&pivot) > floor; ++rank) {
    if (rank % 8 == 7) checkpoint();
    columns.row(rank) = a.row(pivot);
    for (Index k = 0; k < rank; ++k)
      add_scaled(-columns(k, pivot), &columns(k, 0), &columns(rank, 0), n);
    for (Index done : used) columns(rank, done) = 0;
    columns.row(rank) /= std::sqrt(left[pivot]);
    left -= columns.row(rank).cwiseAbs2().transpose();
    left[pivot] = 0;
    used.push_back(pivot);
  }
  return columns.topRows(Index(used.size())).transpose();
}

bool inverse_root(const MatrixIn& a, Matrix& inverse, double& log_det) {
  const Index n = a.rows();
  BlockCholesky chol;
  chol.emplace_back(n).upper.fill([&](Index i, Index j) { return a(i, j); });
  if (!chol[0].factor()) return false;
  log_det = chol[0].log_det();
  Matrix columns(n, n);
  inverse.setIdentity(n, n);
  whiten_leading(chol, inverse.data(), n, columns.data());
  inverse = columns.transpose();
  return true;
}

}  // namespace krongp
