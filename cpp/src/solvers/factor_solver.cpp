#include "solvers/factor_solver.hpp"

#include "linalg/symmetric.hpp"
#include "solvers/series.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// a = H a, for the reflection H that swaps the first axis with the direction of -`leading`.
void reflect_rows(const Vector& leading, Matrix& a) {
  const double root = leading.norm();
  Vector normal = leading;
  normal[0] += root;
  const Vector shares = a.transpose() * normal / (root * (root + leading[0]));
  for (Index i = 0; i < a.rows(); ++i) a.row(i) -= normal[i] * shares.transpose();
}

}  // namespace

Matrix Factorization::slope_matrix(Index i, Index size) const {
  Matrix out(size, size);
  for (Index j = 0; j < size; ++j) {
    checkpoint();
    apply_slope(i, Vector(Vector::Unit(size, j)).data(), &out(j, 0));
  }
  return out;
}

void Factorization::contract(const double* u, Perturbation added, const MatrixIn& rows,
                             double identity, double* sums) {
  factor(u, added, true);
  columns_.resize(rows.cols(), rows.rows());
  transpose(rows.data(), rows.outerStride(), columns_.data(), rows.rows(), rows.rows(),
            rows.cols());
  slope_forms(columns_.data(), rows.rows(), nullptr, sums);
  const double squares = dot(columns_.data(), columns_.data(), columns_.size());
  add_scaled(squares - identity * double(rows.cols()), means.data(), sums, means.size());
}

std::unique_ptr<Series> FactorSolver::make_series(bool) const { return nullptr; }

void FactorSolver::contract(const double* u, const Matrix& weights, double* sums) const {
  std::vector<Matrix> slopes = correlation.variogram(u, 0);
  for (Matrix& slope : slopes) correlation.scale(slope);
  for (Index i = 0; i < correlation.parameters(); ++i)
    sums[i] = dot(weights.data(), slopes[i + 1].data(), weights.size());
}

void FactorSolver::to_basis(const double* in, const AxisView& axis, double* out) const {
  const Shape& order = correlation.levels.order;
  const Index n = axis.size, inner = axis.inner;
  for (Index o = 0; o < axis.outer; ++o, in += n * inner, out += n * inner) {
    if (o % 256 == 255) checkpoint();
    for (Index i = 0; inner == 1 && i < n; ++i) out[i] = in[order[i]];
    for (Index i = 0; inner > 1 && i < n; ++i)
      std::copy_n(in + order[i] * inner, inner, out + i * inner);
  }
}

Matrix FactorSolver::basis_matrix() const {
  const Index n = correlation.size();
  const Matrix identity = Matrix::Identity(n, n);
  Matrix change(n, n);
  to_basis(identity.data(), AxisView({n, n}, 0), change.data());
  return change;
}

std::unique_ptr<const Whitener> FactorSolver::make_whitener(std::unique_ptr<Factorization> factored,
                                                            bool with_slopes) const {
  const Index n = correlation.size();
  Matrix adjoint(n, n);
  factored->whiten_leading(basis_matrix().data(), n, adjoint.data(), nullptr);
  std::vector<Matrix> slopes;
  for (Index i = 0; with_slopes && i < correlation.parameters(); ++i)
    slopes.push_back(factored->slope_matrix(i, n));
  factored.reset();
  return matrix_whitener(adjoint.transpose(), std::move(slopes));
}

Spectrum FactorSolver::spectrum(const double* u, Perturbation added, bool with_slopes) const {
  Spectrum out = contrast_spectrum(correlation, u, added);
  if (!with_slopes) out.slopes.clear();
  return out;
}

// On the constant and its contrasts, Sigma_k is n_k in one corner less the variogram. The
// eigensolver starts from that corner, and so finds the small eigenvalues to the variogram's
// digits.
Spectrum contrast_spectrum(const Correlation& correlation, const double* u, Perturbation added) {
  std::vector<Matrix> matrices = correlation.variogram(u, added.dither);
  Spectrum out;
  const Vector leading = correlation.variances().cwiseSqrt();
  for (Matrix& matrix : matrices) correlation.scale(matrix);
  out.rounding = correlation.function->rounding * matrices[0].norm();
  for (Matrix& matrix : matrices) {
    reflect_rows(leading, matrix);
    matrix.transposeInPlace();
    reflect_rows(leading, matrix);
  }
  Matrix& vectors = out.vectors = -matrices[0];
  vectors(0, 0) += leading.squaredNorm();
  out.values = eigen_decompose(vectors).array() + added.jitter;
  for (Index i = 1; i < Index(matrices.size()); ++i)
    out.slopes.push_back(product(product(vectors, matrices[i]), vectors, Transposed::right));
  vectors.transposeInPlace();
  reflect_rows(leading, vectors);
  vectors.transposeInPlace();
  return out;
}

}  // namespace krongp
