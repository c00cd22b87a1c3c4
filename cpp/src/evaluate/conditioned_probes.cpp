// Conditioned: the information by Monte Carlo.
//
// With P the projection on the residuals' space and v = P z for standard normals z, <v, C_i v> has
// the mean tr P C_i, and <P C_i v, P C_j v> the mean tr P C_i P C_j. The first is also minus the
// like trace of the holes and the mean, since tr C_i = 0. Of the two, the one over the smaller
// space has the smaller variance.
#include "evaluate/conditioned.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Those that take a solve for each parameter as well. A search needs its curvature only roughly,
// and a result's information gets about a second's flops.
Index full_probes(const Problem& problem) {
  constexpr Index kSearchShare = 8, kFewestInSearch = 2;
  constexpr double kBudget = 1e11, kFewest = 6, kMost = 200;
  if (problem.probes > 0) return std::max(kFewestInSearch, problem.probes / kSearchShare);
  return Index(std::clamp(kBudget / double(problem.parameters->size() + 1) / problem.solve_cost(),
                          kFewest, kMost));
}

}  // namespace

Vector Conditioned::sampled_traces(Matrix* gram) const {
  const Index count = covariance.means.size(), n = z.cols(), m = holes->size();
  const Index full = full_probes(covariance.problem),
              probes = std::max(full, covariance.problem.probes);
  const bool inside = 2 * m < n;
  const auto without_mean = [&](Vector values) {
    Vector shares = Vector::Zero(z.rows());
    orthogonalize(z.data(), z.rows(), n, values.data(), shares.data(), 1);
    return values;
  };
  const auto forms = [&](const Vector& values, double* out) {
    for (const Vector& moved : covariance.all_centred(values)) *out++ += values.dot(moved);
    *out += values.squaredNorm();
  };
  Matrix sums = Matrix::Zero(probes, count + 1);
  std::vector<Matrix> grams(gram ? full : 0);
  parallel_for(probes, true, [&](Index p, int) {
    Random random(0, p);
    const IteratedHoles::Probe probe = iterated_holes().probe(random);
    const Vector outside = without_mean(probe.outside);
    forms(inside ? probe.inside : outside, &sums(p, 0));
    advance_stage();
    if (p >= Index(grams.size())) return;
    Matrix rows(count + 1, n);
    rows.row(count) = outside.transpose();
    std::vector<Vector> moved = covariance.all_centred(outside);
    for (Index i = 0; i < count; ++i) {
      iterated_holes().remove(moved[i], IteratedHoles::kForDraws);
      rows.row(i) = without_mean(std::move(moved[i])).transpose();
    }
    grams[p] = product(rows, rows, Transposed::right);
  });
  for (std::size_t p = 1; p < grams.size(); ++p) grams[0] += grams[p];
  if (gram) gram->swap(grams[0]);
  Vector removed = sums.colwise().sum().transpose();
  removed *= (inside ? double(m) : -double(n - m - z.rows())) / removed[count];
  for (Index c = 0; inside && c < z.rows(); ++c) forms(z.row(c).transpose(), removed.data());
  return removed.head(count);
}

// As the Schur complement of a Gram matrix, the estimate is positive semidefinite.
void Conditioned::sampled_information(Evaluation& out) const {
  const Index count = covariance.means.size();
  const double freedom = double(z.cols() - holes->size() - z.rows());
  Matrix gram;
  const Vector removed = sampled_traces(&gram);
  gram *= freedom / gram(count, count);
  out.trace = covariance.means;
  out.slope_squares = covariance.gram.diagonal();
  out.schur = gram.topLeftCorner(count, count);
  out.finish_information(gram.col(count).head(count), freedom);
  out.trace = freedom * covariance.means - removed;
}

}  // namespace krongp
