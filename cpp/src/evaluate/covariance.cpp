#include "evaluate/covariance.hpp"

#include "evaluate/factor_state.hpp"
#include "linalg/eigenvectors.hpp"
#include "linalg/symmetric.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The change from the user's order to the layout's basis.
Matrix layout_matrix(const Correlation& correlation) {
  const Index n = correlation.size();
  const Matrix identity = Matrix::Identity(n, n);
  Matrix change(n, n);
  correlation.layout.transform(identity.data(), AxisView({n, n}, 0), change.data());
  return change;
}

// a = H a, for the reflection H that swaps the first axis with the negative constant direction.
void reflect_rows(Matrix& a) {
  const double root = std::sqrt(double(a.rows()));
  Vector normal = Vector::Ones(a.rows());
  normal[0] += root;
  const Vector shares = a.transpose() * normal / (root * (root + 1));
  for (Index i = 0; i < a.rows(); ++i) a.row(i) -= normal[i] * shares.transpose();
}

}  // namespace

Covariance::Covariance(const Problem& problem, const double* u, Detail detail)
    : design(*problem.design), tau(problem.tau(u)) {
  if (detail != Detail::values) {
    means.setZero(problem.parameters());
    gram.setZero(problem.parameters(), problem.parameters());
  }
  for (Index k = 0; k < design.rank() && valid; ++k) {
    checkpoint();
    if (detail == Detail::contrasts) {
      add_contrasts(k, u + design.first[k], problem.perturbation(k));
    } else if (problem.has_nugget()) {
      add_spectral(k, u + design.first[k], problem.perturbation(k));
    } else {
      valid = add_cholesky(k, u + design.first[k], problem.perturbation(k));
    }
  }
  if (eigenvalues.empty()) return;
  combine_spectra();
  if (valid && detail == Detail::slopes) spectral_traces();
}

bool Covariance::add_cholesky(Index k, const double* u, Perturbation added) {
  const Correlation& correlation = design.factors[k];
  const Index n = correlation.size(), first = design.first[k];
  const double fibres = double(design.size / n);
  BlockCholesky chol = correlation.make_matrix();
  auto halves = has_slopes() ? correlation.make_slopes() : std::vector<BlockTriangle>();
  if (!factor_correlation(correlation, u, added, chol, has_slopes() ? &halves : nullptr,
                          has_slopes() ? &means[first] : nullptr)) {
    return false;
  }
  for (const Cholesky& block : chol) log_det += fibres * block.log_det();
  sensitivity.add_factor(whiten_rows(correlation, chol, nullptr, 0, nullptr), fibres);
  whiten_leading(chol, layout_matrix(correlation).data(), n, adjoints.emplace_back(n, n).data());
  whiteners.emplace_back(adjoints.back().transpose());
  for (Index i = 0; i < Index(halves.size()); ++i) {
    Matrix& slope = slopes.emplace_back(Matrix::Zero(n, n));
    for (Index b = 0, top = 0; b < Index(chol.size()); top += halves[i][b++].size()) {
      const Triangle& block = halves[i][b];
      slope.block(top, top, block.size(), block.size()) = unpack(block, 2);
      for (Index j = 0; j <= i; ++j) {
        gram(first + j, first + i) = gram(first + i, first + j) +=
            fibres * inner_product(block, halves[j][b]);
      }
    }
  }
  return true;
}

void Covariance::add_spectral(Index k, const double* u, Perturbation added) {
  const Correlation& correlation = design.factors[k];
  const Index n = correlation.size();
  BlockCholesky matrix = correlation.make_matrix();
  auto raw = has_slopes() ? correlation.make_slopes() : std::vector<BlockTriangle>();
  correlation.fill(u, added, matrix, has_slopes() ? &raw : nullptr);
  slopes.resize(slopes.size() + raw.size(), Matrix::Zero(raw.empty() ? 0 : n, raw.empty() ? 0 : n));
  const Matrix change = layout_matrix(correlation);
  Matrix& whitener = whiteners.emplace_back(n, n);
  Vector& values = eigenvalues.emplace_back(n);
  for (Index b = 0, top = 0; b < Index(matrix.size()); top += matrix[b++].upper.size()) {
    Matrix vectors = unpack(matrix[b].upper);
    const Index size = vectors.rows();
    values.segment(top, size) = eigen_decompose(vectors);
    multiply(vectors, change.middleRows(top, size), whitener.middleRows(top, size));
    for (Index i = 0; i < Index(raw.size()); ++i) {
      multiply(product(vectors, unpack(raw[i][b])), vectors,
               slopes[design.first[k] + i].block(top, top, size, size), Transposed::right);
    }
  }
  adjoints.emplace_back(whitener.transpose());
  const double largest = values.maxCoeff();
  eigenvalue_errors_.push_back(correlation.entry_rounding * std::sqrt(largest) + kRoundoff * largest);
}

// On the constant and its contrasts, Sigma_k is n_k in one corner less the variogram. The
// eigensolver starts from that corner, and so finds the small eigenvalues to the variogram's digits.
void Covariance::add_contrasts(Index k, const double* u, Perturbation added) {
  const Correlation& correlation = design.factors[k];
  std::vector<Matrix> matrices = correlation.variogram(u, added.dither);
  eigenvalue_errors_.push_back(correlation.entry_rounding * matrices[0].norm());
  for (Matrix& matrix : matrices) {
    reflect_rows(matrix);
    matrix.transposeInPlace();
    reflect_rows(matrix);
  }
  Matrix vectors = -matrices[0];
  vectors(0, 0) += double(correlation.size());
  eigenvalues.emplace_back(eigen_decompose(vectors).array() + added.jitter);
  for (Index i = 1; i < Index(matrices.size()); ++i)
    slopes.push_back(product(product(vectors, matrices[i]), vectors, Transposed::right));
  reflect_rows(adjoints.emplace_back(vectors.transpose()));
  whiteners.emplace_back(adjoints.back().transpose());
}

void Covariance::combine_spectra() {
  // Rounding moves the least eigenvalues both ways, and raising the negative ones to zero would
  // bias the determinant. They are raised only so far that the nugget outweighs them.
  double largest = 1;
  for (const Vector& values : eigenvalues) largest *= values.maxCoeff();
  for (Vector& values : eigenvalues) values = values.cwiseMax(-tau / 2 * values.maxCoeff() / largest);
  d = kronecker(eigenvalues).array() + tau;
  log_det = d.array().log().sum();
  d = d.cwiseInverse();
  root_d = d.cwiseSqrt();
  sensitivity.inverse_trace = d.sum();
  sensitivity.whitening = kRoundoff;
  for (Index k = 0; k < design.rank(); ++k) {
    checkpoint();
    std::vector<Vector> others = eigenvalues;
    others[k].setOnes();
    const Vector weights = d.cwiseProduct(kronecker(others)).cwiseMax(0);
    sensitivity.log_det += kRoundoff * std::sqrt(eigenvalues[k].maxCoeff()) * weights.sum();
    sensitivity.whitening += eigenvalue_errors_[k] * weights.maxCoeff();
    if (has_slopes()) sides.emplace_back(weights.cwiseSqrt());
  }
  // A nugget that is nothing beside the rounding of a zero eigenvalue leaves the matrix singular.
  valid = std::isfinite(log_det) && sensitivity.whitening < 1 / kRoundoff;
}

Vector Covariance::spectral_diagonal(Index i) const {
  const Index k = design.owner[i];
  std::vector<Vector> parts;
  for (Index size : design.shape) parts.push_back(Vector::Ones(size));
  parts[k] = slopes[i].diagonal();
  return sides[k].cwiseAbs2().cwiseProduct(kronecker(parts));
}

void Covariance::spectral_traces() {
  const Index count = means.size();
  Matrix diagonals(count, design.size);  // of each C_i
  for (Index i = 0; i < design.parameters(); ++i) {
    checkpoint();
    const Index k = design.owner[i];
    const AxisView axis(design.shape, k);
    const Vector weights = sides[k].cwiseAbs2();
    diagonals.row(i) = spectral_diagonal(i).transpose();
    Vector moved(design.size);
    for (Index j = design.first[k]; j <= i; ++j) {  // What lies off the diagonals.
      Matrix both = slopes[i].cwiseProduct(slopes[j]);
      both.diagonal().setZero();
      mode_product(both, weights.data(), axis, moved.data());
      gram(i, j) = gram(j, i) = weights.dot(moved);
    }
  }
  if (count > design.parameters()) diagonals.row(count - 1) = tau * d.transpose();
  for (Index i = 0; i < count; ++i) {
    means[i] = diagonals.row(i).mean();
    diagonals.row(i).array() -= means[i];
  }
  gram += product(diagonals, diagonals, Transposed::right);
}

void Covariance::scale(Vector& values) const {
  if (spectral()) values.array() *= root_d.array();
}

Vector Covariance::whiten(const Vector& values) const {
  Vector result = kronecker_apply(whiteners, values.data());
  scale(result);
  return result;
}

Vector Covariance::adjoint(Vector values) const {
  scale(values);
  return kronecker_apply(adjoints, values.data());
}

void Covariance::apply_centred(Index i, const Vector& values, Vector& out) const {
  if (i == design.parameters()) {
    out = (tau * d.array() - means[i]) * values.array();
    return;
  }
  const Index k = design.owner[i];
  const AxisView axis(design.shape, k);
  if (!spectral()) return mode_product(slopes[i], values.data(), axis, out.data());
  const Vector weighted = sides[k].cwiseProduct(values);
  mode_product(slopes[i], weighted.data(), axis, out.data());
  out = sides[k].cwiseProduct(out) - means[i] * values;
}

}  // namespace krongp
