#include "sample/gibbs.hpp"

#include "sample/walker.hpp"

namespace krongp {
namespace {

constexpr Index kWarmup = 500;

// The root of V in (4.2). A likelihood with no interior maximum has no usable V, and the
// posterior's curvature stands in.
Ellipsoid proposal_shape(const Start& start) {
  const Ellipsoid& laplace = start.modes[0].shape;
  const auto& estimate = start.located.likelihood;
  if (!estimate || !estimate->stationary || !(estimate->spread().maxCoeff() < 3)) return laplace;
  Ellipsoid shape{estimate->u, estimate->curvature};
  return factor_upper(shape.root.data(), shape.root.rows()) ? shape : laplace;
}

// The log of (2.3) times the prior. (y - X theta)' Sigma^-1 (y - X theta) is S^2 plus theta's
// distance from its estimate, so no further pass over y is needed.
double log_conditional(const State& state, const Vector& theta, double sigma2) {
  const Evaluation& at = state.at;
  double squares = at.s2;
  for (Index i = 0; i < theta.size(); ++i) {
    double z = 0;
    for (Index j = i; j < theta.size(); ++j) z += at.root(i, j) * (theta[j] - at.theta[j]);
    squares += z * z;
  }
  return state.log_prior - (at.log_det + squares / sigma2) / 2;
}

}  // namespace

void sample_gibbs(const Start& start, const SampleOptions& options, Draws& draws) {
  const Problem& problem = start.located.problem;
  const Ellipsoid shape = proposal_shape(start);
  const double df = options.df.value_or(3);
  const double scale = options.scale.value_or(2.4 / std::sqrt(double(problem.parameters())));
  const double freedom = posterior_freedom(problem) + double(problem.mean->size());
  const Index warmup = Index(options.warmup.value_or(kWarmup)), steps = warmup + draws.length;

  Walkers walkers(start, draws.chains, options.seed, Origin::heaviest_mode);
  begin_stage("sampling", draws.chains * steps);
  walkers.run(steps, [&](Index chain, Walker& walker, Density& density) {
    Random& random = walker.random;
    Vector theta(problem.mean->size());
    double sigma2 = walker.current->at.s2 / freedom;
    walkers.repeat(steps, [&](Index step) {
      if (step == warmup) walker.tally.proposed = walker.tally.accepted = 0;
      const Evaluation& at = walker.current->at;
      const double squares = at.s2 + draw_theta(at, sigma2, random, theta);
      sigma2 = draw_variance(squares + 2 * problem.precision_rate, freedom, random);
      shape.jump(walker.current->u, scale * random.student_stretch(df), random, walker.proposal->u);
      const bool moved = walker.consider(density, [&] {
        return log_conditional(*walker.proposal, theta, sigma2) -
               log_conditional(*walker.current, theta, sigma2);
      });
      if (step >= warmup) walker.keep(draws, chain, step - warmup, sigma2, theta, moved);
    });
    draws.tallies[chain] = walker.tally;
  });
}

}  // namespace krongp
