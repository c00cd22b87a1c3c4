#include "estimate/mode_search.hpp"

#include "estimate/excerpts.hpp"
#include "estimate/filled_grid.hpp"
#include "estimate/imputed_search.hpp"
#include "estimate/jitter.hpp"
#include "evaluate/switching.hpp"
#include "model/propriety.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Twice the gain left: for an estimate good to five digits of its error, and for a sampler's start.
constexpr double kFineTolerance = 1e-11, kCoarseTolerance = 1e-3;

// The tail that a chain must be able to evaluate lies this many standard errors, but at most this
// far in u, towards longer ranges. There rounding may be this large, or this many times that at the
// mode, unless the log density has fallen this far.
constexpr double kTailErrors = 3, kFarthestTail = 1.5;
constexpr double kTailRounding = 0.03, kTailGrowth = 10, kTailFall = 20;
// Rounding that is this small at the mode cannot grow to matter there.
constexpr double kTinyRounding = kTrustedRounding / 1000;

// Within a likelihood this narrow in log xi, the prior moves the mode by less than its width.
constexpr double kSharp = 0.2;

// No prior makes up for a likelihood that is this far below its maximum.
constexpr double kHopelessFall = 50;

// Empirical Bayes: exponential priors whose means are a multiple of the estimates.
void calibrate(Density& density, const Vector& u, Problem& problem) {
  State state(problem);
  state.u = u;
  density.likelihood(state);
  problem.rates = problem.parameters->to_user(u).cwiseInverse() / problem.multiple;
  const double divisor = double(problem.freedom()) * problem.multiple;
  if (problem.outputs) {
    problem.output_rates = std::make_shared<Vector>(state.at.output_s2 / divisor);
  } else {
    problem.precision_rate = state.at.s2 / divisor;
  }
}

// A likelihood may rise to where nothing but rounding is left of the prior.
bool has_prior_at(Density& density, const Vector& u) {
  State state(density.problem);
  state.u = u;
  return density.prior(state) && std::isfinite(state.log_prior + state.rounding.typical);
}

bool reliable(const Problem& given, Density& density, const Maximum& maximum, Goal goal) {
  const bool with_prior = goal != Goal::likelihood;
  State state(density.problem);
  state.u = maximum.u;
  if (!density.evaluate(state, with_prior, true) ||
      !trusted(density, state, with_prior, true, margin_for(given, density.problem)))
    return false;
  if (!with_prior || !given.automatic_jitter || state.rounding.typical < kTinyRounding) return true;
  // A chain must also be free to visit the longer ranges in the posterior's tail.
  const double at_mode = state.rounding.typical, peak = state.log_density();
  const Vector tail = (kTailErrors * maximum.standard_errors()).cwiseMin(kFarthestTail);
  for (Index i = 0; i < tail.size(); ++i)  // A larger alpha is the harder one.
    state.u[i] +=
        (*density.problem.parameters)[i].kind == Parameter::Kind::shape ? tail[i] : -tail[i];
  return density.evaluate(state, false, true) &&
         (state.rounding.typical < std::max(kTailRounding, kTailGrowth * at_mode) ||
          (density.posterior(state) && state.log_density() < peak - kTailFall));
}

// Where the missing cells' part of the prior would take hundreds of times as long as the rest.
bool complete_prior_stands_in(const Problem& problem, const Vector& u) {
  constexpr double kDearPrior = 2e10;  // flops
  return information_for(problem.prior) != Information::none &&
         problem.wanted_path != Missing::exact && problem.has_many_holes() &&
         (problem.repeated_information_cost() > kDearPrior || evaluates_in_cosines(problem, u));
}

Attempt search_at_jitter(const Problem& given, const Problem& problem, Goal goal,
                         const Vector& hint, ModeSearch& out) {
  out.problem = problem;
  const bool empirical = problem.prior == Prior::empirical_bayes && problem.rates.size() == 0;
  const double tolerance = goal == Goal::sampling ? kCoarseTolerance : kFineTolerance;
  Density density(problem);
  // A search at the last step of jitter has been thorough already, and left the hint.
  const bool again = hint.size() > 0 && problem.jitter > given.jitter;
  std::vector<Vector> hints(hint.size() > 0, hint);
  const bool far_is_slow = searched_on_excerpts(problem),
             exact = empirical || goal == Goal::likelihood;
  if (far_is_slow && hints.empty()) hints = tops_of_excerpts(problem);
  if (far_is_slow && !hints.empty() && problem.course(hints[0].data()) == Problem::Course::give_up)
    throw NumericalError(problem.why_given_up());
  const auto climb = [&](Starts starts) {
    return maximise_by_filling(density, exact ? kFineTolerance : tolerance, hints, starts);
  };
  out.maxima = far_is_slow && !hints.empty() ? climb(Starts::hints) : std::vector<Maximum>();
  if (out.maxima.empty()) out.maxima = climb(exact && !again ? Starts::spread : Starts::few);
  out.likelihood.reset();
  if (out.maxima.empty()) return {};
  // A climb that ends at the longest range that can be afforded has found no maximum.
  Vector longer = out.maxima[0].u;
  for (Index i = 0; i < longer.size(); ++i)
    longer[i] -= (*problem.parameters)[i].kind == Parameter::Kind::range ? kSharp : 0;
  if (problem.course(longer.data()) == Problem::Course::give_up)
    throw NumericalError(problem.why_given_up());
  const Maximum& best = out.likelihood.emplace(out.maxima[0]);
  const bool sound =
      (goal != Goal::likelihood && !empirical) || reliable(given, density, best, Goal::likelihood);
  if (empirical) calibrate(density, best.u, out.problem);
  if (goal == Goal::likelihood) return {best.u, sound};
  if (complete_prior_stands_in(problem, best.u))
    out.problem.complete_prior = true, out.problem.approximate_prior = false;
  if (empirical || out.problem.complete_prior) density = Density(out.problem);
  const bool sharp = best.stationary && best.standard_errors().maxCoeff() < kSharp &&
                     (out.maxima.size() == 1 || out.maxima[1].value < best.value - kHopelessFall) &&
                     (given.automatic_jitter || has_prior_at(density, best.u));
  // A prior that is not scale-free can pull against a sharp likelihood, so it is always climbed.
  if (goal == Goal::posterior || !sharp || information_for(problem.prior) == Information::none) {
    hints.clear();
    for (const Maximum& maximum : out.maxima) {
      if (maximum.value > best.value - kHopelessFall && Index(hints.size()) < kMaxModes)
        hints.push_back(maximum.u);
    }
    const Starts wide = goal == Goal::sampling ? Starts::thorough : Starts::spread;
    out.maxima =
        maximise_posterior(density, tolerance, hints, sharp || far_is_slow ? Starts::hints : wide);
    if (out.maxima.empty() && !sharp && far_is_slow)
      out.maxima = maximise_posterior(density, tolerance, hints, wide);
    if (out.maxima.empty()) return {};
  }
  if (!sound) return {best.u, false};
  for (const Maximum& maximum : out.maxima) {  // A sampler visits every mode that holds mass.
    if (maximum.value < out.maxima[0].value - kNotableFall) break;
    if (!reliable(given, density, maximum, goal)) return {maximum.u, false};
    if (goal != Goal::sampling) break;
  }
  return {out.maxima[0].u, true};
}

}  // namespace

ModeSearch search_modes(const Problem& problem, Goal goal, const Vector& hint) {
  if (goal != Goal::likelihood) {
    const std::string reason = improper_prior(problem);
    require(reason.empty(), reason);
  }
  if (problem.imputes()) return search_imputing(problem, goal);
  begin_stage("finding the mode");
  ModeSearch out{problem, {}, {}, {}};
  settle_jitter(problem, out.warnings, [&](const Problem& candidate, const Vector& last) {
    const Vector& from =
        last.size() > 0 || hint.size() != candidate.parameters->size() ? last : hint;
    const Attempt attempt = search_at_jitter(problem, candidate, goal, from, out);
    out.reliable = attempt.reliable;
    return attempt;
  });
  const bool calibrated = out.problem.rates.size() > problem.rates.size();
  if (calibrated && goal != Goal::likelihood) {
    if (auto warning = arbitrary_prior(out)) out.warnings.push_back(*warning);
  }
  return out;
}

std::optional<Warning> arbitrary_prior(const ModeSearch& search) {
  const Index level = unbounded_parameter(search.problem, *search.likelihood);
  if (level < 0) return {};
  return Warning{
      Warning::Kind::convergence,
      text("the likelihood has no maximum in ", (*search.problem.parameters)[level].name,
           ", so its empirical Bayes ", "prior is centred arbitrarily; use the reference prior")};
}

}  // namespace krongp
