#include "ensemble/candidate.hpp"

#include "linalg/symmetric.hpp"

namespace krongp {
namespace {

// y less its means, and zero where a run failed.
Matrix centred(const Ensemble& runs) {
  Matrix y = runs.y;
  Vector sums = Vector::Zero(y.cols());
  double count = 0;
  for (Index i = 0; i < y.rows(); ++i) {
    if (runs.ran(i)) add_scaled(1, &y(i, 0), sums.data(), y.cols()), ++count;
  }
  for (Index i = 0; i < y.rows(); ++i) {
    add_scaled(-1 / count, sums.data(), &y(i, 0), y.cols());
    if (!runs.ran(i)) y.row(i).setZero();
  }
  return y;
}

}  // namespace

Problem Candidate::problem(const Ensemble& runs) const {
  std::vector<Factor> factors = runs.factors;
  for (Factor& factor : factors)
    factor.kernel = {kKernelChoices[kernel].family, kKernelChoices[kernel].alpha};
  ModelOptions options;
  options.mean = linear ? Mean::linear : Mean::constant;
  options.prior = Prior::jointly_robust;
  options.estimate_nugget = true;
  options.jitter = 0;
  options.outputs = 1;
  options.solver = Solver::dense;  // Warps need the derivatives in each factor's matrix.
  const Vector first = runs.y.col(0);
  return Problem(std::move(factors), view_of(first), options);
}

Decomposition::Decomposition(Form form, const Ensemble& runs, const Matrix& scores)
    : loadings(0, runs.y.cols()) {
  if (form == Form::separate) {
    loadings.setIdentity(runs.y.cols(), runs.y.cols());
    for (Index j = 0; j < runs.y.cols(); ++j) parts.emplace_back(runs.y.col(j));
    return;
  }
  for (Index k = 0; k < scores.rows(); ++k) {
    Matrix& part = parts.emplace_back(scores.row(k).transpose());
    for (Index i = 0; i < part.rows(); ++i) part(i, 0) = runs.ran(i) ? part(i, 0) : NAN;
  }
  parts.push_back(runs.y);
  if (scores.rows() == 0) return;
  loadings = product(scores, centred(runs));
  subtract_product(Matrix(scores.transpose()), loadings, parts.back());
}

Matrix principal_scores(const Ensemble& runs, Index most) {
  // A component with less of the first one's variance is no more than the outputs' rounding.
  constexpr double kLeastVariance = 1e-10;
  const Matrix y = centred(runs);
  const bool wide = y.cols() > y.rows();
  Matrix vectors = product(y, y, wide ? Transposed::right : Transposed::left);
  Vector values = eigen_decompose(vectors);
  const double floor = kLeastVariance * values.maxCoeff();
  Matrix leading(most, vectors.cols());
  Index count = 0;
  for (Index top = 0; count < most && values.maxCoeff(&top) > floor; values[top] = -INFINITY)
    leading.row(count++) = vectors.row(top);
  Matrix scores =
      wide ? Matrix(leading.topRows(count)) : product(leading.topRows(count), y, Transposed::right);
  Matrix root(count, count);
  orthonormalize(scores.data(), count, scores.cols(), root.data());
  return scores;
}

}  // namespace krongp
