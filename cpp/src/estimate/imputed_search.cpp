// Fisher scoring on the observed cells' likelihood. S^2 and its derivatives are exact. The
// derivatives of the determinant are estimated from probes that are the same at every point, so
// they are smooth, and the determinant's change over a step is their integral. Far starts and the
// jitter are left to searches of the completed grid.
#include "estimate/imputed_search.hpp"

#include "evaluate/imputation.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Twice the gain left, and the probes: for a start; and for an estimate, whose Monte Carlo error is
// then at most a quarter of its standard error. Where a step takes under the last number of flops,
// it has up to four times as many.
constexpr double kStartTolerance = 1, kEstimateTolerance = 3e-3;
constexpr Index kStartProbes = 4, kEstimateProbes = 16;
constexpr double kCheapStep = 3e10;

Maximum climb_observed(Problem observed, bool with_prior, const Vector& start, Index probes,
                       double tolerance) {
  begin_stage("imputing");
  observed.probes = probes;
  Density complete(observed.without_outputs().completed({}));
  State state(complete.problem);
  const auto log_prior = [&](const Vector& u) {
    state.u = u;
    return !with_prior ? 0 : complete.prior(state) ? state.log_prior : -INFINITY;
  };
  struct Determinant {
    Vector u, slopes;
    double log = 0;
  } accepted, latest;
  std::optional<NumericalError> failure;
  ObjectiveFunction objective = bounded_by(*observed.parameters);
  // The probes move the top by this much. A flat ridge would otherwise be followed for minutes.
  objective.blur = double(start.size()) / double(2 * probes);
  objective.value = [&](Iterate& point) {
    if (!observed.preconditioner || !observed.preconditioner->made_near(point.u))
      observed = preconditioned(observed, point.u);
    Density density(observed);
    Evaluation at(observed);
    const auto likelihood = with_prior ? MarginalLikelihood::of_posterior(observed)
                                       : MarginalLikelihood::restricted(observed);
    try {
      if (!score(density, at, likelihood, point)) return false;
    } catch (const NumericalError&
                 error) {  // The climb goes on by a shorter step, or else ends unconverged.
      failure = error;
      return false;
    }
    latest = {point.u, at.trace,
              accepted.u.size() == 0
                  ? 0
                  : accepted.log + (accepted.slopes + at.trace).dot(point.u - accepted.u) / 2};
    at.log_det = latest.log, at.log_det_gram = 0;
    point.value = likelihood.value(at) + log_prior(point.u);
    return std::isfinite(point.value);
  };
  objective.slope = [&](Iterate& point) {
    constexpr double kStep = 1e-2;
    for (Index i = 0; with_prior && i < point.u.size(); ++i) {
      const Vector shift = kStep * Vector::Unit(point.u.size(), i);
      point.gradient[i] += (log_prior(point.u + shift) - log_prior(point.u - shift)) / (2 * kStep);
      point.curvature(i, i) += kPriorCurvature;
    }
    if (!point.gradient.allFinite()) return false;
    accepted = latest;
    return true;
  };
  const std::optional<Maximum> top = local_maximum(objective, start, tolerance);
  if (failure && (!top || !top->stationary)) throw *failure;
  if (!top)
    throw NumericalError(
        "the search cannot start once the missing cells are imputed; add a nugget or use a rougher "
        "kernel");
  return *top;
}

// Those of `given`, drawn from the settled problem at `u`.
Problem drawn_completion(const Problem& given, const Problem& observed, const Vector& u) {
  const Imputation imputation(observed, u);
  Random random(0);
  Matrix fills = imputation.means;
  for (Index j = 0; j < fills.rows(); ++j)
    fills.row(j) += std::sqrt(imputation.squares[j] / double(observed.freedom())) *
                    imputation.error(random).transpose();
  return given.completed(fills);
}

double likelihood_of_completion(const Problem& completion, const Vector& u) {
  State state(completion);
  state.u = u;
  return Density(completion).likelihood(state) ? state.log_likelihood : -INFINITY;
}

// Takes what the search of a completion settled.
void adopt(const Problem& settled, Problem& observed) {
  observed.jitter = settled.jitter, observed.automatic_jitter = false;
  if (settled.nugget != observed.nugget) observed.set_nugget(settled.nugget);
  observed.rates = settled.rates, observed.precision_rate = settled.precision_rate,
  observed.output_rates = settled.output_rates;
}

// The grid filled by kriging at a middling range. It is too smooth, and a climb leaves that side
// the faster.
Problem first_completion(const Problem& given) {
  constexpr double kPlace = 0.6, kJitter = 1e-6;
  Problem steady = given;
  steady.jitter = std::max(given.jitter, kJitter);
  Vector u(given.parameters->size());
  for (Index i = 0; i < u.size(); ++i) u[i] = (*given.parameters)[i].start(kPlace);
  return given.completed(Imputation(steady, u).means);
}

}  // namespace

ModeSearch search_imputing(const Problem& given, Goal goal) {
  constexpr int kMostRounds = 3;
  // A gain in the completed grid's log likelihood that its own errors would not give, at even odds
  // of a missing cell.
  constexpr double kClearGain = 10;
  const double odds =
      double(given.missing->size()) / double(given.design->size - given.missing->size());
  const double margin = kClearGain + 2 * double(given.parameters->size()) * odds;
  const bool with_prior = goal != Goal::likelihood;
  begin_stage("imputing");
  ModeSearch search = search_modes(first_completion(given), goal);
  Vector u = search.maxima[0].u;
  bool settled = false;
  for (int round = 0; round < kMostRounds && !settled; ++round) {
    Problem observed = given;
    adopt(search.problem, observed);
    u = climb_observed(observed, with_prior, u, kStartProbes, kStartTolerance).u;
    search = search_modes(drawn_completion(given, observed, u), goal, u);
    const Vector& best = search.maxima[0].u;
    const bool higher =
        best.size() != u.size() || likelihood_of_completion(search.problem, best) >
                                       likelihood_of_completion(search.problem, u) + margin;
    settled = !higher && search.problem.jitter == observed.jitter &&
              search.problem.nugget == observed.nugget;
    if (higher) u = best;
  }
  adopt(search.problem, search.observed.emplace(given));
  if (goal == Goal::sampling) return search;
  const Index probes =
      std::clamp(Index(kCheapStep / given.solve_cost()), kEstimateProbes, 4 * kEstimateProbes);
  search.maxima = {climb_observed(*search.observed, with_prior, u, probes, kEstimateTolerance)};
  return search;
}

}  // namespace krongp
