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
    for (Index a = 0; factor.weighted() && a < n; ++a)
      both.row(a) *= factor.scales[a], both.col(a) *= factor.scales[a];
    both.diagonal().head(n).array() += kriging.problem.jitter;
    const Matrix root = semidefinite_root(both);
    old_rows_.emplace_back(root.topRows(n));
    new_rows_.emplace_back(root.bottomRows(m));
    joint *= double(root.cols());
  }
  require_memory(3 * joint, "a joint draw on the old and new levels together", "use fewer levels");
  noise_size_ = Index(joint);
  mean_.resize(grid.size, kriging.squares.size());
  Kriging::Parts parts;
  kriging.mean(grid, parts, mean_.data());
  loadings_ = kriging.problem.outputs ? kriging.output_root() : Matrix::Ones(1, 1);
  loadings_ *= Vector(kriging.squares.cwiseSqrt()).asDiagonal();
}

Vector ConditionalSimulator::error(Random& random, bool noise, Kriging::Parts& parts) const {
  const double tau = kriging_.state.covariance.tau;
  const Vector white = standard_normals(noise_size_, random);
  Vector old = kronecker_apply(old_rows_, white.data()), out(grid_.size);
  if (tau > 0) old += std::sqrt(tau) * standard_normals(old.size(), random);
  kriging_.interpolate(grid_, old, parts, out.data());
  out = kronecker_apply(new_rows_, white.data()) - out;
  if (noise && tau > 0)
    out += std::sqrt(kriging_.noise_variance()) * standard_normals(grid_.size, random);
  return out;
}

// The outputs share one chi-square, so that each has its own Student t.
void ConditionalSimulator::draw(Random& random, bool noise, Kriging::Parts& parts,
                                double* out) const {
  const double stretch = std::sqrt(draw_variance(1, posterior_freedom(kriging_.problem), random));
  Matrix errors(grid_.size, loadings_.rows());
  for (Index r = 0; r < errors.cols(); ++r) {
    checkpoint();
    errors.col(r) = -stretch * error(random, noise, parts);
  }
  auto result = as_matrix(out, mean_.rows(), mean_.cols());
  result = mean_;
  if (loadings_.size() == 1) return add_scaled(-loadings_(0, 0), errors.data(), out, grid_.size);
  subtract_product(errors, loadings_, result);
}

}  // namespace krongp
