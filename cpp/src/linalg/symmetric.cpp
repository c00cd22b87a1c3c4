#include "linalg/symmetric.hpp"

#include <limits>

#include "linalg/leading_axis.hpp"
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

DenseCholesky::DenseCholesky() = default;
DenseCholesky::~DenseCholesky() = default;
double DenseCholesky::log_det() const { return chol_[0].log_det(); }
double DenseCholesky::pivot(Index i) const { return chol_[0].upper(i, i); }

bool DenseCholesky::factor(const MatrixIn& a) {
  chol_.clear();
  chol_.emplace_back(a.rows()).upper.fill([&](Index i, Index j) { return a(i, j); });
  return chol_[0].factor();
}

Matrix DenseCholesky::solve_transposed(const double* b, Index columns) const {
  Matrix out(columns, chol_[0].upper.size());
  whiten_leading(chol_, b, columns, out.data());
  return out;
}

Matrix DenseCholesky::inverse() const {
  const Index n = chol_[0].upper.size();
  Matrix out(n, n);
  parallel_for(chol_[0].upper.panels(), is_large(chol_[0].upper), [&](Index p, int) {
    if (p > 0) checkpoint();
    const Index top = p * kPanel, width = chol_[0].upper.columns(p);
    double* strip = scratch(round_up(n, kRows) * kPanel);
    std::fill_n(strip, top * kPanel, 0.0);
    chol_[0].invert_panel(p, strip);
    out.middleCols(top, width) = as_matrix(strip, n, kPanel).leftCols(width);
  });
  return out;
}

void DenseCholesky::congruence_traces(const std::function<Matrix(Index)>& make, Vector& traces,
                                      Matrix& gram) const {
  std::vector<Triangle> halves;
  for (Index i = 0; i < traces.size(); ++i) {
    const Matrix a = make(i);
    halves.emplace_back(a.rows()).fill([&](Index row, Index column) { return a(row, column); });
    chol_[0].congruence(halves[i]);
    traces[i] = trace(halves[i]);
    for (Index j = 0; j <= i; ++j) gram(i, j) += inner_product(halves[i], halves[j]);
  }
}

}  // namespace krongp
