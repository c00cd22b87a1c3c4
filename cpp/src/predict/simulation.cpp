#include "predict/simulation.hpp"

#include "linalg/symmetric.hpp"
#include "sample/draws.hpp"
#include "support/session.hpp"

namespace krongp {

Vector standard_normals(Index count, Random& random) {
  Vector values(count);
  for (Index i = 0; i < count; ++i) {
    if (i % 65536 == 65535) checkpoint();
    values[i] = random.normal();
  }
  return values;
}

ConditionalSimulator::ConditionalSimulator(const Kriging& kriging, const Targets& grid)
    : kriging_(kriging), grid_(grid) {
  const Design& design = *kriging.problem.design;
  double joint = 1;
  for (Index k = 0; k < design.rank(); ++k) {
    const Correlation& factor = design.factors[k];
    const Index n = factor.size(), m = grid.counts[k];
    require(m <= kMaxLevels, "the new axis ", factor.factor.name, " has ", m,
            " levels but a joint draw allows ", kMaxLevels, "; use fewer");
    require_memory(3 * std::pow(double(n + m), 2), "a joint draw", "use fewer levels");
    std::vector<double> points = factor.factor.points;
    points.insert(points.end(), grid.points[k], grid.points[k] + m * Index(factor.factor.columns));
    Matrix both = factor.between(kriging.problem.part(k, kriging.u.data()), points.data(), n + m,
                                 points.data(), n + m);
    both.diagonal().head(n).array() += kriging.problem.jitter;
    const Matrix root = semidefinite_root(both);
    old_rows_.emplace_back(root.topRows(n));
    new_rows_.emplace_back(root.bottomRows(m));
    joint *= double(root.cols());
  }
  require_memory(3 * joint, "a joint draw on the old and new levels together", "use fewer levels");
  noise_size_ = Index(joint);
}

void ConditionalSimulator::draw(Random& random, bool noise, Kriging::Parts& parts,
                                double* out) const {
  const Problem& problem = kriging_.problem;
  const double sigma =
      std::sqrt(draw_variance(kriging_.squares, posterior_freedom(problem), random));
  const double tau = kriging_.state.covariance.tau;
  const Vector white = sigma * standard_normals(noise_size_, random);
  Vector gap = problem.response->residual - kronecker_apply(old_rows_, white.data());
  if (tau > 0) gap -= sigma * std::sqrt(tau) * standard_normals(gap.size(), random);
  kriging_.interpolate(grid_, gap, parts, out);
  as_vector(out, grid_.size) += kronecker_apply(new_rows_, white.data());
  if (noise && tau > 0)
    as_vector(out, grid_.size) += sigma * std::sqrt(tau) * standard_normals(grid_.size, random);
}

}  // namespace krongp
