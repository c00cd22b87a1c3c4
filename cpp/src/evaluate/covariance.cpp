#include "evaluate/covariance.hpp"

#include <numeric>

#include "evaluate/field_evaluator.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {

Covariance::Covariance(const Problem& given, const double* u, Detail detail)
    : problem(given),
      design(*problem.design),
      parameters(*problem.parameters),
      point(as_vector(u, parameters.size())),
      tau(problem.tau(u)) {
  if (detail != Detail::values) {
    means.setZero(parameters.size());
    gram.setZero(parameters.size(), parameters.size());
    slopes.resize(parameters.size());
  }
  if (design.field) {
    add_field(u);
    return;
  }
  if (problem.long_factor >= 0 && detail != Detail::contrasts) {
    add_long(u);
    return;
  }
  // On a single factor's diagonal, a Cholesky factor takes a nugget that is far below its rounding.
  constexpr double kLostNugget = 1e-28;
  if (detail == Detail::values && design.rank() == 1 && problem.complete() && tau < kLostNugget) {
    valid = add_factored(0, u, problem.perturbation(0));
    return;
  }
  for (Index k = 0; k < design.rank() && valid; ++k) {
    checkpoint();
    const double* own = problem.part(k, u);
    if (detail == Detail::contrasts) {
      add_spectrum(k, contrast_spectrum(design.factors[k], own, problem.perturbation(k)));
    } else if (problem.has_nugget()) {
      add_spectrum(k, design.solvers[k]->spectrum(own, problem.perturbation(k), has_slopes()));
    } else {
      valid = add_factored(k, own, problem.perturbation(k));
    }
  }
  if (eigenvalues.empty()) return;
  combine_spectra();
  if (valid && detail == Detail::slopes) spectral_traces();
}

bool Covariance::add_factored(Index k, const double* u, Perturbation added) {
  const FactorSolver& solver = *design.solvers[k];
  std::unique_ptr<Factorization> factored = solver.make_factorization();
  if (!factored->factor(u, added, has_slopes())) return false;
  const double fibres = double(design.size / design.shape[k]);
  log_det += fibres * factor_log_dets.emplace_back(factored->log_det);
  sensitivity.add_factor(factored->whiten_rows(nullptr, 0, nullptr), fibres);
  const auto [first, count] = parameters.of_factor(k);
  for (Index i = 0; has_slopes() && i < count; ++i) {
    means[first + i] = factored->means[i];
    for (Index j = 0; j <= i; ++j)
      gram(first + i, first + j) = gram(first + j, first + i) = fibres * factored->gram(i, j);
  }
  whiteners.push_back(solver.make_whitener(std::move(factored), has_slopes()));
  return true;
}

void Covariance::add_spectrum(Index k, Spectrum spectrum) {
  eigenvalues.push_back(std::move(spectrum.values));
  eigenvalue_errors_.push_back(spectrum.rounding);
  whiteners.push_back(matrix_whitener(std::move(spectrum.vectors)));
  Index i = parameters.of_factor(k).first;
  for (Matrix& slope : spectrum.slopes) slopes[i++] = std::move(slope);
}

void Covariance::combine_spectra() {
  // Rounding moves the least eigenvalues both ways, and raising the negative ones to zero would
  // bias the determinant. They are raised only so far that the nugget outweighs them.
  double largest = 1;
  for (const Vector& values : eigenvalues) largest *= values.maxCoeff();
  for (Vector& values : eigenvalues)
    values = values.cwiseMax(-tau / 2 * values.maxCoeff() / largest);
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

void Covariance::add_field(const double* u) {
  for (Index k = 0; k < design.rank(); ++k)
    whiteners.push_back(cosine_whitener(design.field->transform(k)));
  signal.resize(design.size);
  field_diagonals_.resize(has_slopes() ? parameters.xi_size() : 0, design.size);
  design.field->spectrum(u, signal.data(), has_slopes() ? field_diagonals_.data() : nullptr);
  signal.array() += problem.jitter;
  if (problem.any_constant) design.field->limit_constant(signal.data(), tau);
  d = signal.array() + tau;
  log_det = invert_spectrum(d.data(), design.size);
  root_d = d.cwiseSqrt();
  sensitivity = field_sensitivity(d.sum(), design.size);
  valid = std::isfinite(log_det + sensitivity.inverse_trace);
  for (Index i = 0; i < field_diagonals_.rows(); ++i)
    as_vector(&field_diagonals_(i, 0), design.size).array() *= d.array();
  if (valid && has_slopes()) spectral_traces();
}

Vector Covariance::rotate_noise(Vector normals) const {
  if (spectral()) return along_all(&Whitener::whiten, normals);
  if (!long_axis || long_axis->ratios.size() == 0) return normals;
  Slab slab(std::move(normals), long_axis->length);
  across(&Whitener::whiten, slab);
  for (Index j = 0; j < long_axis->count; ++j)
    as_vector(slab.strip(j).data, slab.each()) *= std::sqrt(tau / long_axis->ratios[j]);
  return slab.values;
}

Vector Covariance::spectral_diagonal(Index i) const {
  if (i == parameters.nugget()) return tau * d;
  if (design.field) return field_diagonals_.row(i).transpose();
  const Index k = parameters[i].factor;
  std::vector<Vector> parts;
  for (Index size : design.shape) parts.push_back(Vector::Ones(size));
  parts[k] = slopes[i].diagonal();
  return sides[k].cwiseAbs2().cwiseProduct(kronecker(parts));
}

void Covariance::spectral_traces() {
  const Index count = means.size();
  Matrix diagonals(count, design.size);  // of each C_i
  for (Index i = 0; i < count; ++i) {
    checkpoint();
    diagonals.row(i) = spectral_diagonal(i).transpose();
    if (is_diagonal(i)) continue;
    const Index k = parameters[i].factor;
    const AxisView axis(design.shape, k);
    const Vector weights = sides[k].cwiseAbs2();
    Vector moved(design.size);
    for (Index j = parameters.of_factor(k).first; j <= i; ++j) {  // What lies off the diagonals.
      Matrix both = slopes[i].cwiseProduct(slopes[j]);
      both.diagonal().setZero();
      mode_product(both, weights.data(), axis, moved.data());
      gram(i, j) = gram(j, i) = weights.dot(moved);
    }
  }
  for (Index i = 0; i < count; ++i) {
    means[i] = diagonals.row(i).mean();
    diagonals.row(i).array() -= means[i];
  }
  gram += product(diagonals, diagonals, Transposed::right);
}

void Covariance::scale(Vector& values) const {
  if (spectral()) values.array() *= root_d.array();
  if (!long_axis) return;
  Slab slab = long_axis->to_slab(values);
  long_axis->whiten(slab);
  values.swap(slab.values);
}

void Covariance::scale_adjoint(Vector& values) const {
  if (!long_axis) return scale(values);
  Slab slab(std::move(values), long_axis->length);
  long_axis->adjoint(slab);
  values = long_axis->to_grid(slab.values);
}

Vector Covariance::whiten(const Vector& values) const {
  Vector result = along_all(&Whitener::whiten, values);
  scale(result);
  return result;
}

Vector Covariance::adjoint(Vector values) const {
  scale_adjoint(values);
  return along_all(&Whitener::adjoint, values);
}

Vector Covariance::along_all(Product product, const Vector& values) const {
  Vector current, next;
  for (Index k = 0; k < design.rank(); ++k) {
    next.resize(design.size);
    (whiteners[k].get()->*product)((k == 0 ? values : current).data(), AxisView(design.shape, k),
                                   next.data());
    current.swap(next);
  }
  return current;
}

void Covariance::scale_rows(MatrixOut rows) const {
  for (Index i = 0; spectral() && i < rows.rows(); ++i)
    as_vector(&rows(i, 0), design.size).array() *= root_d.array();
  for (Index i = 0; long_axis && i < rows.rows(); ++i) {
    Vector row = as_vector(&rows(i, 0), design.size);
    scale(row);
    as_vector(&rows(i, 0), design.size) = row;
  }
}

void Covariance::scale_adjoint_rows(MatrixOut rows) const {
  if (!long_axis) return scale_rows(rows);
  for (Index i = 0; i < rows.rows(); ++i) {
    Vector row = as_vector(&rows(i, 0), design.size);
    scale_adjoint(row);
    as_vector(&rows(i, 0), design.size) = row;
  }
}

Matrix Covariance::whiten_rows(const MatrixIn& rows) const {
  Matrix result = along_all_rows(&Whitener::whiten, rows);
  scale_rows(result);
  return result;
}

Matrix Covariance::adjoint_rows(Matrix rows) const {
  scale_adjoint_rows(rows);
  return along_all_rows(&Whitener::adjoint, std::move(rows));
}

Matrix Covariance::along_all_rows(Product product, Matrix rows) const {
  Matrix next(rows.rows(), rows.cols());
  for (Index k = 0; k < design.rank(); ++k) {
    AxisView axis(design.shape, k);
    axis.outer *= rows.rows();
    (whiteners[k].get()->*product)(rows.data(), axis, next.data());
    rows.swap(next);
  }
  return rows;
}

std::vector<Matrix> Covariance::adjoint_matrices() const {
  std::vector<Matrix> matrices;
  for (Index k = 0; k < design.rank(); ++k) {
    Shape levels(long_axis && k == long_axis->factor ? 0 : design.shape[k]);
    std::iota(levels.begin(), levels.end(), 0);
    matrices.push_back(whiteners[k]->columns(levels));
  }
  return matrices;
}

Vector Covariance::inverse_diagonal() const {
  if (spectral()) return kronecker_apply(squared(adjoint_matrices()), d.data());
  if (long_axis && long_axis->distinct.size() > 1) {
    Slab diagonals(long_axis->inverse_diagonals(), long_axis->length);
    across(squared(adjoint_matrices()), diagonals);
    return long_axis->to_grid(diagonals.values);
  }
  std::vector<Vector> parts;
  for (const auto& whitener : whiteners) parts.push_back(whitener->inverse_diagonal());
  if (long_axis)
    parts[long_axis->factor](long_axis->correlation.levels.order) =
        long_axis->series(0).inverse_diagonal();
  return kronecker(parts);
}

std::vector<Vector> Covariance::all_centred(const Vector& values) const {
  std::vector<Vector> out;
  if (long_axis) {
    for (Slab& slab : centred({values, long_axis->length})) out.push_back(std::move(slab.values));
  }
  for (Index i = 0; !long_axis && i < means.size(); ++i)
    apply_centred(i, values, out.emplace_back(values.size()));
  return out;
}

void Covariance::apply_centred(Index i, const Vector& values, Vector& out) const {
  if (long_axis) return out.swap(centred({values, long_axis->length}, i)[0].values);
  if (is_diagonal(i)) {
    out = (spectral_diagonal(i).array() - means[i]) * values.array();
    return;
  }
  const Index k = parameters[i].factor;
  const AxisView axis(design.shape, k);
  if (!spectral())
    return whiteners[k]->slope(i - parameters.of_factor(k).first, values.data(), axis, out.data());
  const Vector weighted = sides[k].cwiseProduct(values);
  mode_product(slopes[i], weighted.data(), axis, out.data());
  out = sides[k].cwiseProduct(out) - means[i] * values;
}

}  // namespace krongp
