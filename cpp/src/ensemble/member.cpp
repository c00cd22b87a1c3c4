#include "ensemble/member.hpp"

#include "model/prior.hpp"
#include "support/session.hpp"

namespace krongp {

Member::Member(const Ensemble& runs, const Estimates& estimates)
    : Member(estimates.candidate.problem(estimates.warp.applied(runs.with_outputs({0}))),
             Decomposition(estimates.candidate.form, runs, estimates.scores), estimates) {}

Member::Member(Problem problem, const Decomposition& split, const Estimates& estimates)
    : warp_(estimates.warp), loadings_(split.loadings) {
  for (const Matrix& part : split.parts) {
    checkpoint();
    problem.set_data({part.data(), std::size_t(part.size())});
    parts_.push_back(std::make_unique<Kriging>(
        problem, Vector(estimates.u.row(Index(parts_.size())).transpose())));
  }
}

// The parts' errors count as independent.
void Member::predict(const MatrixIn& given, bool noise, Matrix& mean, Matrix& sd) const {
  const Matrix points = warp_.applied(given);
  Matrix locations(points.rows(), series()), variances = locations, location, scale;
  mean.setZero(points.rows(), loadings_.cols());
  sd = mean;
  for (Index k = 0; k < Index(parts_.size()); ++k) {
    parts_[k]->predict_rows(points, noise, location, scale);
    if (k < series()) {
      locations.col(k) = -location, variances.col(k) = -scale.cwiseAbs2();
    } else {
      mean = location, sd = scale.cwiseAbs2();
    }
  }
  subtract_product(locations, loadings_, mean);
  subtract_product(variances, Matrix(loadings_.cwiseAbs2()), sd);
  sd = sd.cwiseSqrt();
}

Matrix Member::means(const MatrixIn& given) const {
  const Matrix points = warp_.applied(given);
  Matrix locations(points.rows(), series());
  for (Index k = 0; k < series(); ++k) locations.col(k) = -parts_[k]->means(points);
  Matrix mean = Index(parts_.size()) > series() ? shared_part().means(points)
                                                : Matrix::Zero(points.rows(), loadings_.cols());
  subtract_product(locations, loadings_, mean);
  return mean;
}

void Member::add_gradient(const MatrixIn& given, const Vector& shares, double* out) const {
  const Matrix points = warp_.applied(given);
  const Index p = points.cols(), m = loadings_.cols();
  Matrix sum = Matrix::Zero(points.rows() * m, p);
  if (Index(parts_.size()) > series()) shared_part().add_gradient(points, 1, sum.data());
  for (Index k = 0; k < series(); ++k) {
    Matrix own = Matrix::Zero(points.rows(), p);
    parts_[k]->add_gradient(points, 1, own.data());
    for (Index at = 0; at < sum.rows(); ++at)
      add_scaled(loadings_(k, at % m), &own(at / m, 0), &sum(at, 0), p);
  }
  for (Index at = 0; at < given.size(); ++at) {
    const Index i = at / p, c = at % p;
    const double slope = warp_.slope(c, given(i, c));
    for (Index row = i * m; row < (i + 1) * m; ++row)
      out[row * p + c] += shares[row - i * m] * slope * sum(row, c);
  }
}

Matrix Member::covariance(const MatrixIn& points, bool noise) const {
  const Kriging& part = shared_part();
  Matrix joint = part.joint(Scattered(*part.problem.design, warp_.applied(points)).targets);
  if (noise) joint.diagonal().array() += part.noise_variance();
  return joint;
}

double Member::cost() const {
  double flops = 2 * double(loadings_.size());
  for (const auto& part : parts_) flops += part->cost();
  return flops;
}

void Member::expand(const Vector& shares) {
  shares_ = shares, weighted_loadings_ = loadings_ * shares.asDiagonal();
  for (const auto& part : parts_) {
    const Covariance& covariance = part->state.covariance;
    const Observations& cells = *part->problem.observations;
    Matrix whitened = part->weights;
    if (covariance.spectral()) whitened *= Vector(covariance.root_d.cwiseInverse()).asDiagonal();
    Matrix& rows = expansions_.emplace_back(covariance.adjoint_rows(std::move(whitened)));
    if (cells.weighted()) rows *= cells.scales.asDiagonal();
  }
}

Index Member::room() const {
  const Problem& problem = parts_[0]->problem;
  Index most = problem.mean->size();
  for (const Correlation& factor : problem.design->factors)
    most = std::max(most, factor.size() + factor.room_at_point());
  return problem.design->columns + problem.design->size + most;
}

void Member::add_mean(const double* given, double* room, double* out) const {
  const Problem& problem = parts_[0]->problem;
  const Design& design = *problem.design;
  const Index n = design.size, q = problem.mean->size();
  double *point = room, *cross = point + design.columns, *spare = cross + n;
  for (Index c = 0; c < design.columns; ++c) point[c] = warp_.apply(c, given[c]);
  for (Index k = 0; k < Index(parts_.size()); ++k) {
    const Kriging& part = *parts_[k];
    *cross = 1;
    for (Index f = design.rank() - 1, length = 1, column = design.columns; f >= 0; --f) {
      const Correlation& factor = design.factors[f];
      column -= Index(factor.factor.columns);
      factor.at_point(problem.part(f, part.u.data()), point + column, spare + factor.size(),
                      design.rank() > 1 ? spare : cross, nullptr);
      if (design.rank() > 1) length = prepend_factor(spare, factor.size(), cross, length);
    }
    for (Index j = 0; j < q; ++j) spare[j] = problem.mean->monomials.at(j, point);
    for (Index j = 0; j < part.offsets.size(); ++j) {
      const double value = part.offsets[j] + dot(expansions_[k].row(j).data(), cross, n) +
                           dot(part.coefficients.row(j).data(), spare, q);
      if (k < series()) {
        add_scaled(value, weighted_loadings_.row(k).data(), out, loadings_.cols());
      } else {
        out[j] += shares_[j] * value;
      }
    }
  }
}

}  // namespace krongp
