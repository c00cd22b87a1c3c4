#include "estimate/uninformed.hpp"

#include "support/random.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A level with a lower correlation than this explains under 1% of a point's variance.
constexpr double kOutOfReach = 0.1;
// Enough to tell a share to within a tenth.
constexpr Index kProbes = 48;
// Shares of an axis that are out of reach: one that speaks for itself, since it takes five
// clusters to have it by design, and one that is worth the trial of a nugget.
constexpr double kMostly = 0.8, kPartly = 0.2;
// Gains in log likelihood: one that chance gives to noise, and one that it does not.
constexpr double kChanceGain = 2, kClearGain = 10;
// A smaller nugget makes up for a kernel that is too smooth, and is not noise.
constexpr double kLeastNoise = 1e-9;
// Below this many degrees of freedom, a small gain is no sign of noise.
constexpr Index kFewData = 20;
// The flops of an evaluation above which a search is too dear for a trial.
constexpr double kTrialCost = 1e9;

struct Reach {
  double unreached;   // the share of points between levels that no level is correlated with
  double neighbours;  // the median correlation of a level with its closest
  double closest;     // of two levels that are next in order, the highest, or one within reach
};

Reach reach_of(const Correlation& factor, const double* u) {
  // A run of this many levels from the middle of a longer axis stands for all.
  constexpr Index kMostLevels = 20000;
  const Index n = std::min(factor.size(), kMostLevels), own = std::min(n, kProbes),
              skipped = (factor.size() - n) / 2;
  Matrix levels(n, factor.factor.columns);
  for (Index i = 0; i < n; ++i)
    std::copy_n(factor.point(skipped > 0 ? factor.levels.order[skipped + i] : i), levels.cols(),
                &levels(i, 0));
  const auto sorted = [&](Index i) {
    return skipped > 0 ? i : std::min(factor.levels.order[i], n - 1);
  };
  const auto level = [&](Index i) { return sorted(i * n / own); };
  Random random(0);
  Matrix probes(kProbes + own, levels.cols());
  for (Index i = 0; i < kProbes; ++i) {
    const Index from = Index(random.uniform() * double(n));
    const Index to = (from + 1 + Index(random.uniform() * double(n - 1))) % n;
    probes.row(i) = levels.row(from) + random.uniform() * (levels.row(to) - levels.row(from));
  }
  for (Index i = 0; i < own; ++i) probes.row(kProbes + i) = levels.row(level(i));
  Matrix correlations = factor.between(u, probes.data(), probes.rows(), levels.data(), n);
  for (Index i = 0; i < own; ++i) correlations(kProbes + i, level(i)) = 0;
  Vector best = correlations.rowwise().maxCoeff();
  const auto middle = best.begin() + kProbes + own / 2;
  std::nth_element(best.begin() + kProbes, middle, best.end());
  Reach reach{double((best.head(kProbes).array() < kOutOfReach).count()) / kProbes, *middle, 0};
  for (Index i = 1; i < n && reach.closest < kOutOfReach; ++i) {
    const double *a = levels.row(sorted(i - 1)).data(), *b = levels.row(sorted(i)).data();
    reach.closest = std::max(reach.closest, factor.between(u, a, 1, b, 1)(0, 0));
  }
  return reach;
}

double likelihood_at(const Problem& problem, const Vector& u) {
  Evaluation at(problem);
  return make_evaluator(problem)->evaluate(u.data(), {}, at)
             ? MarginalLikelihood::restricted(problem).value(at)
             : -INFINITY;
}

// The likelihood at `u` over that of independent errors about the mean.
double gain_over_noise(const Problem& problem, const Vector& u) {
  constexpr double kNoRange = 690;  // a log xi at which every correlation is zero
  Vector none = u;
  for (Index i = 0; i < u.size(); ++i)
    none[i] = (*problem.parameters)[i].transform.bounded() ? u[i] : kNoRange;
  return (likelihood_at(problem, u) - likelihood_at(problem, none)) / problem.output_count();
}

// How far an estimated nugget raises the likelihood; zero if finding out would cost too much, or if
// the estimate is below `least_nugget`.
double gain_from_nugget(const Problem& problem, const Vector& u, double least_nugget = 0) {
  Problem noisy = problem;
  noisy.set_nugget(std::nullopt);
  noisy.prior = Prior::reference;
  if (noisy.cost() > kTrialCost) return 0;
  Density density(noisy);
  const std::vector<Maximum> maxima = maximise_likelihood(density, 1e-2, {}, Starts::few);
  if (maxima.empty() || noisy.tau(maxima[0].u.data()) < least_nugget) return 0;
  return (maxima[0].value - likelihood_at(problem, u)) / problem.output_count();
}

}  // namespace

std::optional<Warning> uninformed_fit(const Problem& problem, const Vector& u) {
  if (problem.parameters->has_nugget()) return {};
  const Design& design = *problem.design;
  // A field's further scales reach farther than its axes' own functions tell.
  if (design.field && design.factors[0].factor.kernel.scales > 1) return {};
  const auto warning = [](const std::string& cause) {
    return Warning{Warning::Kind::accuracy,
                   cause +
                       ", so predictions between the data fall back to the mean; if y is "
                       "noisy, estimate a nugget (nugget=\"estimate\")"};
  };
  double unreached = 0, neighbours = 0, roughest = 1;
  std::string name;
  for (Index k = 0; k < design.rank(); ++k) {
    const Correlation& factor = design.factors[k];
    const Reach reach = reach_of(factor, problem.part(k, u.data()));
    neighbours = std::max(neighbours, reach.neighbours);
    roughest = std::min(roughest, reach.neighbours);
    // One factor of a grid may rightly be all but independent. Noise is to blame where the range
    // has shrunk to fit the closest levels.
    const bool independent = design.rank() > 1 && reach.closest < kOutOfReach;
    if (independent || reach.unreached <= unreached) continue;
    unreached = reach.unreached;
    name = factor.factor.name;
  }
  if (unreached >= kMostly || (unreached >= kPartly && gain_from_nugget(problem, u) > kClearGain))
    return warning("the fit has learnt little or nothing: the range along axis " + name +
                   " is shorter than the gaps between its levels");
  if (neighbours < 3 * kOutOfReach && problem.freedom() >= kFewData &&
      gain_over_noise(problem, u) < kChanceGain)
    return warning("the fit has learnt nothing: it explains y no better than independent noise");
  // On a grid, noise can instead be absorbed by one axis, whose levels then seem unrelated.
  if (design.rank() > 1 && roughest < kOutOfReach && unreached < kPartly &&
      gain_from_nugget(problem, u, kLeastNoise) > kClearGain)
    return warning("the fit has learnt little along one axis, whose levels it takes for unrelated");
  return {};
}

}  // namespace krongp
