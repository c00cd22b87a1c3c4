#include "predict/simulation.hpp"

#include "sample/draws.hpp"
#include "support/session.hpp"

namespace krongp {

ConditionalSimulator::ConditionalSimulator(const Kriging& kriging, const Targets& grid)
    : kriging_(kriging), grid_(grid) {
  const Design& design = *kriging.problem.design;
  for (Index k = 0; k < design.rank(); ++k) {
    if (design.field) {
      interpolations_.push_back(design.field->interpolation(k, grid.points[k], grid.counts[k]));
    } else {
      root_.add({design.factors[k], kriging.problem.part(k, kriging.u.data()),
                 kriging.problem.jitter, grid.points[k], grid.counts[k],
                 design.solvers[k]->structured()});
    }
  }
  require_memory(3 * root_.inputs(), "a joint draw on the old and new levels together",
                 "use fewer levels");
  mean_.resize(grid.size, kriging.squares.size());
  Kriging::Parts parts;
  kriging.mean(grid, parts, mean_.data());
  loadings_ = kriging.problem.outputs ? kriging.output_root() : Matrix::Ones(1, 1);
  loadings_ *= Vector(kriging.squares.cwiseSqrt()).asDiagonal();
}

Vector ConditionalSimulator::error(Random& random, bool noise, Kriging::Parts& parts) const {
  const double tau = kriging_.state.covariance.tau;
  const Design& design = *kriging_.problem.design;
  const Vector joint = design.field ? design.field->colour(kriging_.state.covariance.signal,
                                                           standard_normals(design.size, random))
                                    : root_.colour(standard_normals(Index(root_.inputs()), random));
  Vector old = design.field ? joint : root_.at(FactorRoot::own, joint), out(grid_.size);
  if (tau > 0) old += std::sqrt(tau) * standard_normals(old.size(), random);
  kriging_.interpolate(grid_, old, parts, out.data());
  out = (design.field ? kronecker_apply(interpolations_, joint.data())
                      : root_.at(FactorRoot::fresh, joint)) -
        out;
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
