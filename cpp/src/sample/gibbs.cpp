#include "sample/gibbs.hpp"

#include "sample/walker.hpp"

namespace krongp {
namespace {

// Enough to forget a start that is twice as spread as the posterior, on the paper's small grids.
constexpr Index kWarmup = 500;
// The paper's d, and the scale that is best for a random walk on a normal, times sqrt(parameters).
constexpr double kDefaultFreedom = 3, kBestScale = 2.4;
// A likelihood that is wider than this in some u has no maximum to speak of.
constexpr double kWidestLikelihood = 3;

// The root of V in (4.2). A likelihood with no interior maximum has no usable V, and the
// posterior's curvature stands in.
Ellipsoid proposal_shape(const Start& start) {
  const Ellipsoid& laplace = start.modes[0].shape;
  const auto& estimate = start.search.likelihood;
  if (!estimate || !estimate->stationary ||
      !(estimate->standard_errors().maxCoeff() < kWidestLikelihood))
    return laplace;
  Ellipsoid shape{estimate->u, estimate->curvature};
  return factor_upper(shape.root.data(), shape.root.rows()) ? shape : laplace;
}

// The log of (2.3) times the prior.
double log_conditional(const State& state, const Vector& theta, double sigma2) {
  return state.log_prior + normal_log_kernel(state.at, theta, sigma2);
}

}  // namespace

void sample_gibbs(const Start& start, const SampleOptions& options, Draws& draws) {
  const Problem& problem = start.search.problem;
  const Ellipsoid shape = proposal_shape(start);
  const double df = options.df.value_or(kDefaultFreedom);
  const double scale =
      options.scale.value_or(kBestScale / std::sqrt(double(problem.parameters->size())));
  const auto likelihood = MarginalLikelihood::of_posterior(problem);
  const double freedom = likelihood.freedom + double(problem.mean->size());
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
      sigma2 = draw_variance(likelihood.squares(squares), freedom, random);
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
