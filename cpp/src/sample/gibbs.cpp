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

// theta and sigma2 of the response, or of each output that varies.
class Conditionals {
 public:
  Conditionals(const Problem& problem, const Evaluation& at)
      : likelihood_(MarginalLikelihood::of_posterior(problem)),
        freedom_(likelihood_.freedom + double(problem.mean->size())) {
    for (Index j : problem.outputs ? problem.outputs->spread(problem.outputs->size()) : Shape{-1})
      all.push_back({j, Vector(problem.mean->size()), s2(at, j) / freedom_});
  }

  void draw(const Evaluation& at, Random& random) {
    for (auto& [j, theta, sigma2] : all) {
      const double squares = s2(at, j) + draw_theta(at, sigma2, random, theta, j);
      sigma2 = draw_variance(j < 0 ? likelihood_.squares(squares) : likelihood_.squares(squares, j),
                             freedom_, random);
    }
  }

  // The log of (2.3) times the prior.
  double log_density(const State& state) const {
    double sum = state.log_prior;
    for (const auto& [j, theta, sigma2] : all) sum += normal_log_kernel(state.at, theta, sigma2, j);
    return sum;
  }

  struct One {
    Index output;  // negative for the response
    Vector theta;
    double sigma2;
  };
  std::vector<One> all;

 private:
  static double s2(const Evaluation& at, Index j) { return j < 0 ? at.s2 : at.output_s2[j]; }

  MarginalLikelihood likelihood_;
  double freedom_;
};

}  // namespace

void sample_gibbs(const Start& start, const SampleOptions& options, Draws& draws) {
  const Problem& problem = start.search.problem;
  const Ellipsoid shape = proposal_shape(start);
  const double df = options.df.value_or(kDefaultFreedom);
  const double scale =
      options.scale.value_or(kBestScale / std::sqrt(double(problem.parameters->size())));
  const Index warmup = Index(options.warmup.value_or(kWarmup)), steps = warmup + draws.length;

  Walkers walkers(start, draws.chains, options.seed, Origin::heaviest_mode);
  begin_stage("sampling", draws.chains * steps);
  walkers.run(steps, [&](Index chain, Walker& walker, Density& density) {
    Random& random = walker.random;
    Conditionals given(problem, walker.current->at);
    walkers.repeat(steps, [&](Index step) {
      if (step == warmup) walker.tally.proposed = walker.tally.accepted = 0;
      given.draw(walker.current->at, random);
      shape.jump(walker.current->u, scale * random.student_stretch(df), random, walker.proposal->u);
      const bool moved = walker.consider(density, [&] {
        return given.log_density(*walker.proposal) - given.log_density(*walker.current);
      });
      if (step >= warmup)
        walker.keep(draws, chain, step - warmup, given.all[0].sigma2, given.all[0].theta, moved);
    });
    draws.tallies[chain] = walker.tally;
  });
}

}  // namespace krongp
