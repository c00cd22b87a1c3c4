#include "evaluate/covariance.hpp"

#include <limits>

#include "evaluate/factor_state.hpp"
#include "linalg/symmetric.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

constexpr double kRoundoff = std::numeric_limits<double>::epsilon() / 2;

// The change from the user's order to the layout's basis.
Matrix layout_matrix(const Correlation& correlation) {
  const Index n = correlation.size();
  const Matrix identity = Matrix::Identity(n, n);
  Matrix change(n, n);
  correlation.layout.transform(identity.data(), AxisView({n, n}, 0), change.data());
  return change;
}

}  // namespace

Covariance::Covariance(const Problem& problem, const double* u, bool with_slopes)
    : design(*problem.design), tau(problem.tau(u)) {
  if (with_slopes) {
    means.setZero(problem.parameters());
    gram.setZero(problem.parameters(), problem.parameters());
  }
  for (Index k = 0; k < design.rank() && valid; ++k) {
    checkpoint();
    if (problem.has_nugget()) {
      add_spectral(k, u + design.first[k], problem.jitter);
    } else {
      valid = add_cholesky(k, u + design.first[k], problem.jitter);
    }
  }
  if (!problem.has_nugget()) return;
  combine_spectra();
  if (valid && with_slopes) spectral_traces();
}

bool Covariance::add_cholesky(Index k, const double* u, double jitter) {
  const Correlation& correlation = design.factors[k];
  const Index n = correlation.size(), first = design.first[k];
  const double fibres = double(design.size / n);
  BlockCholesky chol = correlation.make_matrix();
  auto halves = has_slopes() ? correlation.make_slopes() : std::vector<BlockTriangle>();
  if (!factor_correlation(correlation, u, jitter, chol, has_slopes() ? &halves : nullptr,
                          has_slopes() ? &means[first] : nullptr)) {
    return false;
  }
  for (const Cholesky& block : chol) log_det += fibres * block.log_det();
  rounding += kRoundoff * fibres * whiten_rows(chol, nullptr, 0, nullptr);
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

void Covariance::add_spectral(Index k, const double* u, double jitter) {
  const Correlation& correlation = design.factors[k];
  const Index n = correlation.size();
  BlockCholesky matrix = correlation.make_matrix();
  auto raw = has_slopes() ? correlation.make_slopes() : std::vector<BlockTriangle>();
  correlation.fill(u, jitter, matrix, has_slopes() ? &raw : nullptr);
  slopes.resize(slopes.size() + raw.size(), Matrix::Zero(raw.empty() ? 0 : n, raw.empty() ? 0 : n));
  const Matrix change = layout_matrix(correlation);
  Matrix& whitener = whiteners.emplace_back(n, n);
  Vector& values = eigenvalues.emplace_back(n);
  for (Index b = 0, top = 0; b < Index(matrix.size()); top += matrix[b++].upper.size()) {
    Matrix vectors = unpack(matrix[b].upper);
    const Index size = vectors.rows();
    values.segment(top, size) = eigen_decompose(vectors).cwiseMax(0);
    multiply(vectors, change.middleRows(top, size), whitener.middleRows(top, size));
    for (Index i = 0; i < Index(raw.size()); ++i) {
      multiply(product(vectors, unpack(raw[i][b])), vectors,
               slopes[design.first[k] + i].block(top, top, size, size), Transposed::right);
    }
  }
  adjoints.emplace_back(whitener.transpose());
}

void Covariance::combine_spectra() {
  d = kronecker(eigenvalues).array() + tau;
  log_det = d.array().log().sum();
  d = d.cwiseInverse();
  root_d = d.cwiseSqrt();
  for (Index k = 0; k < design.rank(); ++k) {
    checkpoint();
    std::vector<Vector> others = eigenvalues;
    others[k].setOnes();
    const Vector weights = d.cwiseProduct(kronecker(others));
    rounding += kRoundoff * std::sqrt(eigenvalues[k].maxCoeff()) * weights.sum();
    if (has_slopes()) sides.emplace_back(weights.cwiseSqrt());
  }
  valid = std::isfinite(log_det) && std::isfinite(rounding);
}

void Covariance::spectral_traces() {
  const Index count = means.size();
  Matrix diagonals(count, design.size);  // of each C_i
  for (Index i = 0; i < design.parameters(); ++i) {
    checkpoint();
    const Index k = design.owner[i];
    const AxisView axis(design.shape, k);
    const Vector weights = sides[k].cwiseAbs2();
    std::vector<Vector> parts;
    for (Index size : design.shape) parts.push_back(Vector::Ones(size));
    parts[k] = slopes[i].diagonal();
    diagonals.row(i) = weights.cwiseProduct(kronecker(parts)).transpose();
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
