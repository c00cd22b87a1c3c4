#include "estimate/locate.hpp"

#include "estimate/jitter.hpp"
#include "model/propriety.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

constexpr double kFineTolerance = 1e-11, kCoarseTolerance = 1e-3;

// Within a likelihood this narrow in log xi, the prior moves the mode by less than its width.
constexpr double kSharp = 0.2;

// No prior makes up for a likelihood that is this far below its maximum.
constexpr double kHopelessFall = 50;

// Empirical Bayes: exponential priors whose means are a multiple of the estimates.
void calibrate(Density& density, const Vector& u, Problem& problem) {
  State state(problem);
  state.u = u;
  density.likelihood(state);
  problem.rates = (-u).array().exp() / problem.multiple;
  problem.precision_rate = state.at.s2 / double(problem.freedom()) / problem.multiple;
}

bool reliable(const Problem& given, Density& density, const Summit& summit, Goal goal) {
  const bool with_prior = goal != Goal::likelihood;
  State state(density.problem);
  state.u = summit.u;
  if (!density.evaluate(state, with_prior, true) ||
      !trusted(density, state, with_prior, true, margin_for(given, density.problem)))
    return false;
  if (!with_prior || !given.automatic_jitter || state.rounding.typical < kTrustedRounding / 1000)
    return true;
  // A chain must also be free to visit the longer ranges in the posterior's tail.
  const double at_mode = state.rounding.typical, peak = state.log_density();
  state.u -= (3 * summit.spread()).cwiseMin(1.5);
  return density.evaluate(state, false, true) &&
         (state.rounding.typical < std::max(0.03, 10 * at_mode) ||
          (density.posterior(state) && state.log_density() < peak - 20));
}

Attempt search(const Problem& given, const Problem& problem, Goal goal, const Vector& hint,
               Located& out) {
  out.problem = problem;
  const bool empirical = problem.prior == Prior::empirical_bayes && problem.rates.size() == 0;
  const double tolerance = goal == Goal::sampling ? kCoarseTolerance : kFineTolerance;
  Density density(problem);
  std::vector<Vector> hints(hint.size() > 0, hint);
  out.summits = maximise_likelihood(density, empirical ? kFineTolerance : tolerance, hints);
  out.likelihood.reset();
  if (out.summits.empty()) return {};
  const Summit& best = out.likelihood.emplace(out.summits[0]);
  const bool sound =
      (goal != Goal::likelihood && !empirical) || reliable(given, density, best, Goal::likelihood);
  if (empirical) calibrate(density, best.u, out.problem);
  if (goal == Goal::likelihood) return {best.u, sound};
  if (empirical) density = Density(out.problem);
  const bool sharp = best.stationary && best.spread().maxCoeff() < kSharp &&
                     (out.summits.size() == 1 || out.summits[1].value < best.value - kHopelessFall);
  // A prior that is not scale-free can pull against a sharp likelihood, so it is always climbed.
  if (goal == Goal::posterior || !sharp || information_for(problem.prior) == Information::none) {
    hints.clear();
    for (const Summit& summit : out.summits) {
      if (summit.value > best.value - kHopelessFall && Index(hints.size()) < kMaxModes)
        hints.push_back(summit.u);
    }
    out.summits = maximise_posterior(density, tolerance, hints, sharp);
    if (out.summits.empty()) return {};
  }
  if (!sound) return {best.u, false};
  for (const Summit& summit : out.summits) {  // A sampler visits every mode that holds mass.
    if (summit.value < out.summits[0].value - kNotableFall) break;
    if (!reliable(given, density, summit, goal)) return {summit.u, false};
    if (goal != Goal::sampling) break;
  }
  return {out.summits[0].u, true};
}

}  // namespace

Located locate(const Problem& problem, Goal goal, const Vector& hint) {
  if (goal != Goal::likelihood) {
    const std::string reason = improper_prior(problem);
    require(reason.empty(), reason);
  }
  begin_stage("finding the mode");
  Located out{problem, {}, {}, {}};
  settle_jitter(problem, out.warnings, [&](const Problem& candidate, const Vector& last) {
    const Vector& from = last.size() > 0 || hint.size() != candidate.parameters() ? last : hint;
    const Attempt attempt = search(problem, candidate, goal, from, out);
    out.reliable = attempt.reliable;
    return attempt;
  });
  const bool calibrated = out.problem.rates.size() > problem.rates.size();
  if (calibrated && goal != Goal::likelihood) {
    if (auto warning = arbitrary_prior(out)) out.warnings.push_back(*warning);
  }
  return out;
}

std::optional<Warning> arbitrary_prior(const Located& located) {
  const Index level = unbounded_parameter(located.problem, *located.likelihood);
  if (level < 0) return {};
  return Warning{Warning::Kind::convergence,
                 text("the likelihood has no maximum in xi[", level, "], so its empirical Bayes ",
                      "prior is centred arbitrarily; use the reference prior")};
}

}  // namespace krongp
