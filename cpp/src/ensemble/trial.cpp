#include "ensemble/trial.hpp"

#include "ensemble/climb.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The scattered runs from which ranges are estimated. More would move them little.
constexpr Index kSearchRuns = 600;
// Later components are rough and small, and do as well with shared ranges.
constexpr Index kMostComponents = 10;
// The climbs of a fit to all the runs, and the gradients that each takes. A refit makes one, from a
// fresh start: one from the whole's mode would keep what the fold taught it, such as which inputs
// drop out, and would flatter the forms with many parameters.
constexpr Index kClimbs = 3;
constexpr double kGradients = 70;

Index most_components(const Ensemble& runs) {
  return std::min({kMostComponents, runs.y.cols(), runs.y.rows() / 4});
}

// Of many scattered runs, enough for a search, among which no input is constant. Otherwise none.
Shape runs_to_search(const Ensemble& runs) {
  if (runs.factors.size() > 1 || runs.y.rows() <= kSearchRuns) return {};
  Shape some = spread_indices(runs.y.rows(), kSearchRuns);
  for (Index c = 0, at = 0; c < 2 * runs.columns(); ++c) {
    c % 2 ? runs.column(c / 2).maxCoeff(&at) : runs.column(c / 2).minCoeff(&at);
    if (std::find(some.begin(), some.end(), at) == some.end()) some.push_back(at);
  }
  return some;
}

// One fit of every part. A fold's principal components are its own, as is its warp.
struct PartsFit {
  PartsFit(const Ensemble& plain, const Candidate& candidate, const InputWarp& warp, Index climbs)
      : runs(warp.applied(plain)),
        estimates{candidate,
                  {},
                  candidate.form == Form::components ? principal_scores(runs, most_components(runs))
                                                     : Matrix(),
                  warp},
        problem(candidate.problem(runs)),
        split(candidate.form, runs, estimates.scores) {
    const Shape some = runs_to_search(runs);
    Problem searched = some.empty() ? problem : candidate.problem(runs.with_levels(0, some));
    estimates.u.resize(split.parts.size(), problem.parameters->size());
    for (Index k = 0; k < estimates.u.rows(); ++k) {
      const Matrix y = some.empty() ? split.parts[k]
                                    : Ensemble{runs.factors, split.parts[k]}.with_levels(0, some).y;
      searched.set_data({y.data(), std::size_t(y.size())});
      const Top top = climb(searched, climbs, candidate.form == Form::pooled);
      estimates.u.row(k) = top.u.transpose();
      likelihood = top.likelihood;
    }
  }

  Ensemble runs;
  Estimates estimates;
  Problem problem;
  Decomposition split;
  double likelihood = 0;
};

Trial learn_warp(const Job& job, const std::vector<Fold>& folds) {
  const Fold* fold = job.fold < 0 ? nullptr : &folds.at(job.fold);
  Ensemble runs = fold ? job.runs.with_levels(fold->factor, fold->kept) : job.runs;
  if (const Shape some = runs_to_search(runs); !some.empty()) runs = runs.with_levels(0, some);
  return {{job.candidate, {}, {}, climb_with_warp(runs, job.candidate)}, 0, {}, {}};
}

Trial attempt(const Job& job) {
  const std::vector<Fold> folds = make_folds(job.runs, job.seed);
  if (job.task == Job::Task::learn_warp) return learn_warp(job, folds);
  require(!job.candidate.warped || (job.bends.rows() == Index(folds.size()) + 1 &&
                                    job.bends.cols() == job.runs.columns()),
          "the job has no warps");
  Index row = 0;
  const auto next_warp = [&] {
    return job.candidate.warped ? InputWarp{job.bends.row(row++).transpose()} : InputWarp();
  };
  const PartsFit whole(job.runs, job.candidate, next_warp(), kClimbs);
  Trial trial{whole.estimates, whole.likelihood, {}, {}};
  if (job.task == Job::Task::fit) return trial;
  Index rows = 0;
  for (const Fold& fold : folds) rows += Index(fold.cells.size());
  trial.mean.resize(rows, job.runs.y.cols()), trial.sd.resizeLike(trial.mean);
  Matrix mean, sd;
  Index top = 0;
  for (const Fold& fold : folds) {
    const PartsFit refit(job.runs.with_levels(fold.factor, fold.kept), job.candidate, next_warp(),
                         1);
    Member(refit.problem, refit.split, refit.estimates)
        .predict(job.runs.points(fold.cells), true, mean, sd);
    trial.mean.middleRows(top, mean.rows()) = mean, trial.sd.middleRows(top, mean.rows()) = sd;
    top += mean.rows();
  }
  if (!trial.mean.allFinite() || !trial.sd.allFinite())
    throw NumericalError("a prediction overflows");
  return trial;
}

}  // namespace

Trial run_trial(const Job& job) {
  try {
    return attempt(job);
  } catch (const InputError&) {
  } catch (const NumericalError&) {
  }
  return {{job.candidate, {}, {}, {}}, 0, {}, {}};
}

double trial_cost(const Job& job, Index folds) {
  const Ensemble& runs = job.runs;
  const bool scattered = runs.factors.size() == 1;
  const Index series = job.candidate.form == Form::separate     ? runs.y.cols()
                       : job.candidate.form == Form::components ? most_components(runs)
                                                                : 0;
  const double outputs =
      double(series +
             (job.candidate.form == Form::separate ? 0 : std::min(kSearchOutputs, runs.y.cols())));
  // For n levels, in units of n^3: a Cholesky factor with its inverse, and eigenvectors. A column's
  // correlations and their contraction take this many flops for each pair of levels.
  constexpr double kInverse = 1, kEigenvectors = 10, kPairFlops = 20;
  double gradient = 0, decomposition = 0, pass = 0;
  for (const Factor& factor : runs.factors) {
    const double all = double(factor.levels()),
                 n = scattered ? std::min(all, double(kSearchRuns)) : all;
    gradient +=
        n * n *
        ((scattered ? kInverse : kEigenvectors) * n + kPairFlops * double(factor.columns + 3));
    decomposition += kEigenvectors * all * all * all;
    pass += 4 * (n + kPairFlops) * (scattered ? n : double(runs.y.rows()));
  }
  const double parts = double(series + (job.candidate.form != Form::separate));
  return kGradients * double(kClimbs + folds) * (parts * gradient + outputs * pass) +
         parts * decomposition * double(folds);
}

}  // namespace krongp
