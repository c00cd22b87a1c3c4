// Model::sample: the choice of method, and the result.
#include "api/model_impl.hpp"
#include "evaluate/switching.hpp"
#include "sample/gibbs.hpp"
#include "sample/hamiltonian.hpp"
#include "sample/imputation_sampler.hpp"
#include "sample/marginal.hpp"
#include "sample/mixing.hpp"
#include "sample/surface_sampler.hpp"

namespace krongp {
namespace {

constexpr std::size_t kMaxChains = 10000;

void check(const Problem& problem, const SampleOptions& options) {
  require(options.draws > 0, "draws is 0; pass at least 1");
  require(options.chains > 0 && options.chains <= kMaxChains, "chains is ", options.chains,
          "; pass a number from 1 to ", kMaxChains);
  require(options.warmup.value_or(0) <= 1e12, "warmup is ", options.warmup.value_or(0),
          "; pass at most 1e12");
  require_memory(
      double(options.draws) * double(options.chains) *
          double(problem.parameters->size() + (problem.outputs ? 0 : problem.mean->size()) + 4),
      text("keeping ", options.chains, " chains of ", options.draws, " draws"),
      "ask for fewer draws");
  require(options.method == Method::gibbs || !(options.df || options.scale),
          "df and scale belong to the gibbs method; choose that method or leave them out");
  require(options.method != Method::imputation || problem.missing->size() > 0,
          "y has no missing cells to impute; use the automatic method");
  require(options.df.value_or(1) >= 0.1, "df is ", options.df.value_or(1),
          "; pass at least 0.1, or infinity for a normal");
  const double scale = options.scale.value_or(1);
  require(scale > 0 && std::isfinite(scale), "scale is ", scale,
          "; pass a positive, finite number");
  require(
      options.method != Method::surface || problem.parameters->size() <= Surface::kMaxParameters,
      "the surface method takes up to ", Surface::kMaxParameters, " parameters but this model has ",
      problem.parameters->size(), "; use the automatic method");
}

bool samples_by_imputing(const Problem& problem, const SampleOptions& options) {
  if (options.method != Method::automatic)
    return problem.imputes() || options.method == Method::imputation;
  // A surface takes about ten evaluations, tripled for each parameter, and a chain
  // one for each draw. A sweep's own evaluations cost as much as its solve.
  constexpr double kSurfaceEvaluations = 10, kGrowth = 3, kSweep = 2;
  const double count = double(options.chains) * double(options.draws);
  const Index size = problem.parameters->size();
  return problem.prefers_imputing(
      size <= Surface::kMaxParameters ? kSurfaceEvaluations * std::pow(kGrowth, size) : count,
      kSweep * count);
}

// Draws from the surface if it passes its checks, for less than the marginal sampler would cost.
bool try_surface(Start start, const SampleOptions& options, Draws& draws, Posterior& out) {
  // Nodes share dense factorizations, about this many to each, and structured ones not at all.
  constexpr double kSharingNodes = 8;
  const double sharing = start.search.problem.parameters->size() > 1 ? kSharingNodes : 1;
  if (start.search.problem.course(start.modes[0].u.data(), sharing) == Problem::Course::give_way &&
      !evaluates_in_cosines(start.search.problem, start.modes[0].u))
    start.search.problem = start.search.problem.densely();
  const Problem& problem = start.search.problem;
  if (problem.parameters->size() > Surface::kMaxParameters) return false;
  const double count = double(draws.chains * draws.length);
  // The marginal sampler takes about two evaluations for each independent draw.
  double budget =
      (2 * count + double(draws.chains * marginal_warmup(problem, options))) * problem.cost();
  if (options.method == Method::surface) budget = std::max(100 * budget, 3e4 * problem.cost());
  SurfaceSampler surface(start, count, budget);
  if (surface.declined.empty()) surface.sample(options.seed, draws);
  if (surface.declined.empty() && surface.error <= Surface::kMaxError) {
    out.surface_error = surface.error;
    out.surface_outside = surface.outside;
    return true;
  }
  out.evaluations = surface.evaluations;
  out.surface_declined =
      surface.declined.empty() ? "its error is " + rounded(surface.error) : surface.declined;
  if (options.method == Method::surface) {
    out.warnings.push_back(
        {Warning::Kind::accuracy, "the surface sampler declined: " + out.surface_declined +
                                      "; used the marginal sampler instead"});
  }
  return false;
}

}  // namespace

Posterior Model::sample(const SampleOptions& options, const Control& control) const {
  Session session(control);
  check(impl_->problem, options);
  const Start& start = impl_->start(samples_by_imputing(impl_->problem, options));
  Posterior out{Impl::wrap(start.search.settled()), options.method, options.chains, options.draws};
  out.warnings = start.warnings;
  out.complete_prior = start.search.observed || start.search.problem.complete_prior;
  Draws draws(start.search.problem, Index(options.chains), Index(options.draws));
  if (start.search.observed) {
    if (options.method == Method::gibbs || options.method == Method::surface ||
        options.method == Method::hamiltonian)
      out.warnings.push_back({Warning::Kind::accuracy,
                              "that sampler needs exact densities, which imputed cells do not "
                              "give; used the imputation sampler instead"});
    out.method = Method::imputation;
    sample_imputing(start, options, draws);
  } else if (options.method == Method::gibbs) {
    sample_gibbs(start, options, draws);
  } else if (options.method == Method::hamiltonian ||
             (options.method == Method::automatic && prefers_hamiltonian(start))) {
    out.method = Method::hamiltonian;
    sample_hamiltonian(start, options, draws);
  } else if (options.method != Method::marginal && try_surface(start, options, draws, out)) {
    out.method = Method::surface;
  } else {
    out.method = Method::marginal;
    sample_marginal(start, options, draws);
  }

  const Tally tally = draws.total();
  out.acceptance_rate = double(tally.accepted) / double(tally.proposed);
  out.evaluations += tally.evaluations;
  out.failed = tally.failed;
  out.divergences = tally.divergent;
  if (out.method != Method::surface) {
    for (const Warning& warning : mixing_warnings(start, draws, out.method))
      out.warnings.push_back(warning);
  }
  out.xi = std::move(draws.xi);
  out.theta = std::move(draws.theta);
  out.sigma2 = std::move(draws.sigma2);
  out.nugget = std::move(draws.nugget);
  out.log_posterior = std::move(draws.log_posterior);
  out.accepted = std::move(draws.accepted);
  return out;
}

}  // namespace krongp
