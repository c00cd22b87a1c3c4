#include "ensemble/trial.hpp"

#include "estimate/multistart.hpp"
#include "estimate/quasi_newton.hpp"
#include "estimate/starts.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The outputs and the scattered runs from which ranges are estimated. More would move them little.
constexpr Index kSearchOutputs = 64, kSearchRuns = 600;
// Later components are rough and small, and do as well with shared ranges.
constexpr Index kMostComponents = 10;
// A climb ends at gains of this size, for each output.
constexpr double kGain = 1e-3;
// The climbs of a fit to all the runs, and the gradients that each takes. A refit makes one, from a
// fresh start: one from the whole's mode would keep what the fold taught it, such as which inputs
// drop out, and would flatter the forms with many parameters.
constexpr Index kClimbs = 3;
constexpr double kGradients = 70;
// What is left beside the principal components is rounding if it is below this size.
constexpr double kNothingLeft = 1e-8;

struct Top {
  Vector u;
  double value = -INFINITY, likelihood = 0;
};

// The posterior mode. It is the mode of xi and not of its
// logarithm, as in Gu (2019), which lets an input that does not matter drop out.
Top climb(const Problem& whole, Index climbs) {
  const Problem problem = whole.with_outputs(whole.outputs->spread(kSearchOutputs));
  const Parameters& parameters = *problem.parameters;
  Top best;
  best.u.resize(parameters.size());
  for (Index i = 0; i < parameters.size(); ++i) best.u[i] = parameters[i].start(0);
  if (problem.output_count() == 0 || problem.outputs->residuals.cwiseAbs().maxCoeff() + problem.outputs->within.maxCoeff() < kNothingLeft) return best;

  Density density(problem);
  const ExplicitPrior prior(problem);
  const auto likelihood = MarginalLikelihood::of_posterior(problem);
  Evaluation at(problem);
  ObjectiveFunction objective = bounded_by(parameters);
  objective.terms = problem.output_count();
  objective.lower[parameters.nugget()] = std::log(kLeastEmulatorNugget);
  const auto log_prior = [&](const Vector& u) { return prior(u.data()) - u.sum(); };
  objective.value = [&](Iterate& point) {
    if (!density.evaluator->evaluate(point.u.data(), {Information::none, true, false, &likelihood}, at)) return false;
    point.gradient = at.gradient;
    if (!set_value(problem, at, likelihood, point)) return false;
    point.value += log_prior(point.u);
    prior.add_gradient(point.u, point.gradient);
    point.gradient.array() -= 1;
    return std::isfinite(point.value) && point.gradient.allFinite();
  };
  for (const Vector& start : starting_points(density, 0)) {
    const std::optional<Iterate> top = quasi_newton(objective, start, kGain);
    if (top && top->value > best.value) best = {top->u, top->value, (top->value - log_prior(top->u)) / objective.terms};
    if (top && --climbs == 0) break;
  }
  if (!std::isfinite(best.value)) throw NumericalError("no start can be evaluated");
  return best;
}

Index most_components(const Ensemble& runs) {
  return std::min({kMostComponents, runs.y.cols(), runs.y.rows() / 4});
}

// One fit of every part. A fold's principal components are its own.
struct PartsFit {
  PartsFit(const Ensemble& runs, const Candidate& candidate, Index climbs)
      : estimates{candidate, {}, candidate.form == Form::components ? principal_scores(runs, most_components(runs)) : Matrix()},
        problem(candidate.problem(runs)),
        split(candidate.form, runs, estimates.scores) {
    const bool thinned = runs.factors.size() == 1 && runs.y.rows() > kSearchRuns;
    Shape some = spread_indices(runs.y.rows(), thinned ? kSearchRuns : 0);
    if (thinned) add_extremes(runs, some);
    Problem searched = thinned ? candidate.problem(runs.with_levels(0, some)) : problem;
    const Index count = Index(split.parts.size());
    estimates.u.resize(count, problem.parameters->size());
    for (Index k = 0; k < count; ++k) {
      const Matrix y = thinned ? Ensemble{runs.factors, split.parts[k]}.with_levels(0, some).y : split.parts[k];
      searched.set_data({y.data(), std::size_t(y.size())});
      const Top top = climb(searched, climbs);
      estimates.u.row(k) = top.u.transpose();
      likelihood = top.likelihood;
    }
  }

  // So that no input is constant over some of the runs.
  static void add_extremes(const Ensemble& runs, Shape& some) {
    for (Index c = 0, at = 0; c < 2 * runs.columns(); ++c) {
      c % 2 ? runs.column(c / 2).maxCoeff(&at) : runs.column(c / 2).minCoeff(&at);
      if (std::find(some.begin(), some.end(), at) == some.end()) some.push_back(at);
    }
  }

  Estimates estimates;
  Problem problem;
  Decomposition split;
  double likelihood = 0;
};

Trial attempt(const Job& job) {
  const PartsFit whole(job.runs, job.candidate, kClimbs);
  Trial trial{whole.estimates, whole.likelihood, {}, {}};
  if (!job.validated) return trial;
  const std::vector<Fold> folds = make_folds(job.runs, job.seed);
  Index rows = 0;
  for (const Fold& fold : folds) rows += Index(fold.cells.size());
  trial.mean.resize(rows, job.runs.y.cols()), trial.sd.resizeLike(trial.mean);
  Matrix mean, sd;
  Index top = 0;
  for (const Fold& fold : folds) {
    const PartsFit refit(job.runs.with_levels(fold.factor, fold.kept), job.candidate, 1);
    Member(refit.problem, refit.split, refit.estimates.u).predict(job.runs.points(fold.cells), true, mean, sd);
    trial.mean.middleRows(top, mean.rows()) = mean, trial.sd.middleRows(top, mean.rows()) = sd;
    top += mean.rows();
  }
  if (!trial.mean.allFinite() || !trial.sd.allFinite()) throw NumericalError("a prediction overflows");
  return trial;
}

}  // namespace

Trial run_trial(const Job& job) {
  try {
    return attempt(job);
  } catch (const InputError&) {
  } catch (const NumericalError&) {
  }
  return {{job.candidate, {}, {}}, 0, {}, {}};
}

double trial_cost(const Job& job, Index folds) {
  const Ensemble& runs = job.runs;
  const bool scattered = runs.factors.size() == 1;
  const Index series = job.candidate.form == Form::separate ? runs.y.cols() : job.candidate.form == Form::components ? most_components(runs) : 0;
  const double outputs = double(series + (job.candidate.form == Form::separate ? 0 : std::min(kSearchOutputs, runs.y.cols())));
  // For n levels, in units of n^3: a Cholesky factor with its inverse, and eigenvectors. A column's
  // correlations and their contraction take this many flops for each pair of levels.
  constexpr double kInverse = 1, kEigenvectors = 10, kPairFlops = 20;
  double gradient = 0, decomposition = 0, pass = 0;
  for (const Factor& factor : runs.factors) {
    const double all = double(factor.levels()), n = scattered ? std::min(all, double(kSearchRuns)) : all;
    gradient += n * n * ((scattered ? kInverse : kEigenvectors) * n + kPairFlops * double(factor.columns + 3));
    decomposition += kEigenvectors * all * all * all;
    pass += 4 * (n + kPairFlops) * (scattered ? n : double(runs.y.rows()));
  }
  const double parts = double(series + (job.candidate.form != Form::separate));
  return kGradients * double(kClimbs + folds) * (parts * gradient + outputs * pass) +
         parts * decomposition * double(folds);
}

}  // namespace krongp
