#include "estimate/multistart.hpp"

#include "model/propriety.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Past this estimate of its rounding error, a value is no guide at all.
constexpr double kUselessRounding = 10;

// An estimate of rounding is typically this many times the real error; and a sum of logarithms is
// good to this share of its size.
constexpr double kOverestimate = 100, kValueRounding = 1e-15;

// The log prior's differences are one-sided over the first step, whose error is then the second
// number, unless there is more noise than that. Otherwise they are central, over the third.
constexpr double kShortStep = 2e-5, kDifferenceError = 1e-9, kLongStep = 1e-2;

ObjectiveFunction bounded_by(const Parameters& parameters) {
  ObjectiveFunction objective{{}, {}, Vector(parameters.size()), Vector(parameters.size())};
  for (Index i = 0; i < parameters.size(); ++i) {
    objective.lower[i] = parameters[i].lower;
    objective.upper[i] = parameters[i].upper;
  }
  return objective;
}

// The additive recurrence on powers of the generalised golden ratio: in the unit cube, each point
// lies far from all before it.
Matrix low_discrepancy_points(Index count, Index dimensions) {
  double ratio = 2;
  for (int i = 0; i < 30; ++i) ratio = std::pow(1 + ratio, 1 / double(dimensions + 1));
  Matrix points(count, dimensions);
  // In many dimensions the powers nearly coincide; their multiples of a large number do not.
  const double stride = dimensions > 4 ? 7919 : 1;
  double power = 1;
  for (Index i = 0; i < dimensions; ++i) {
    power /= ratio;
    for (Index s = 0; s < count; ++s) {
      const double place = 0.5 + stride * power * double(s + 1);
      points(s, i) = place - std::floor(place);
    }
  }
  return points;
}

// The first few starts have all parameters at one place between their smooth and rough starts. The
// rest are spread over a wider interval, since an input may matter little or not at all.
constexpr double kSmoothestPlace = -0.6, kRoughestPlace = 1.3;
constexpr Index kAlikeStarts = 4;

std::vector<Vector> starts(const Problem& problem, Index count) {
  const Parameters& parameters = *problem.parameters;
  const Matrix cube = low_discrepancy_points(count, parameters.size());
  std::vector<Vector> points(count, Vector(parameters.size()));
  for (Index s = 0; s < count; ++s) {
    for (Index i = 0; i < parameters.size(); ++i) {
      points[s][i] = parameters[i].start(
          s < kAlikeStarts ? double(s) / (kAlikeStarts - 1)
                           : kSmoothestPlace + (kRoughestPlace - kSmoothestPlace) * cube(s, i));
    }
  }
  return points;
}

// Sets the value, the gradient and the expected curvature.
bool score(Density& density, Evaluation& at, MarginalLikelihood likelihood, Iterate& point) {
  const Request request{Information::restricted, true, true};
  if (!density.evaluator->evaluate(point.u.data(), request, at)) return false;
  point.value = likelihood.value(at);
  point.gradient = likelihood.gradient(at);
  point.curvature = at.schur / 2;
  const double rounding = likelihood_rounding(density.problem, at).typical;
  point.noise =
      rounding / kOverestimate + kValueRounding * (std::abs(at.log_det) + std::abs(point.value));
  return rounding <= kUselessRounding && std::isfinite(point.value) && point.gradient.allFinite() &&
         point.curvature.allFinite();
}

// Differences in height: one that a coarse climb cannot tell, and one that makes a valley.
constexpr double kLevel = 1e-2, kDip = 0.1;

// The known maximum that `found` is another place on, or -1: they are level or within a standard
// deviation of each other, with no dip between.
Index same_maximum(const ObjectiveFunction& objective, const std::vector<Maximum>& known,
                   const Maximum& found) {
  for (Index k = 0; k < Index(known.size()); ++k) {
    const Vector gap = known[k].u - found.u;
    const double rise = std::abs(known[k].value - found.value);
    if (rise >= kLevel && (rise >= 1 || gap.dot(found.curvature * gap) >= 1)) continue;
    Iterate between;
    between.u = found.u + gap / 2;
    if (gap.norm() < 0.1 || !objective.value(between) ||
        between.value > std::min(found.value, known[k].value) - kDip)
      return k;
  }
  return -1;
}

// How many climbs to make, given what they have found so far.
class ClimbBudget {
 public:
  // A step of a climb costs `effort` evaluations.
  ClimbBudget(const Problem& problem, double effort, bool hinted, bool sampling)
      : sampling_(sampling) {
    const bool regular = problem.parameters->size() == problem.design->rank();
    const Index least = problem.has_nugget() ? kAlikeStarts : regular ? 1 : 2;
    cheap_ = Index(std::min(kStepFlops / (effort * problem.cost()), double(kMostCheap)));
    planned_ =
        std::max(std::min(cheap_, 4 + 3 * problem.parameters->size()), least + (regular && hinted));
  }

  Index most() const {
    return std::max({kLuckyFactor * planned_, kRuggedFactor * cheap_, 2 * kAlikeStarts});
  }

  Index wanted(const std::vector<Maximum>& maxima) const {
    const Maximum& best = maxima[0];
    if (maxima.size() == 1 && best.stationary)
      return std::max(planned_, best.misfit ? kAlikeStarts : 0);
    const bool lucky = sampling_ && std::any_of(maxima.begin(), maxima.end(), [&](auto& each) {
                         return each.arrivals == 1 && each.value > best.value - kNotableFall;
                       });
    return std::max({planned_ * (lucky ? kLuckyFactor : kRuggedFactor), 2 * kAlikeStarts,
                     std::min(kClimbsEach * Index(maxima.size()), kRuggedFactor * cheap_)});
  }

 private:
  // The flops of one step of all the planned climbs, which come to about a second in all.
  static constexpr double kStepFlops = 1e9;
  static constexpr Index kMostCheap = 64;
  // The plan grows once a second maximum is seen, and more while a high one was reached only once.
  static constexpr Index kRuggedFactor = 3, kLuckyFactor = 6;
  // With this many climbs for each maximum found, the basins not found are expected to cover under
  // 1% of the starts: w (w + 1) / (N (N - 1)) after N climbs have found w maxima.
  static constexpr Index kClimbsEach = 12;

  bool sampling_;
  Index cheap_, planned_;
};

// Climbs from the hints, the best of the starts that are alike, and then the others. Once there
// are several maxima, every other start is the highest of them with one coordinate moved.
std::vector<Maximum> explore(Density& density, const ObjectiveFunction& objective, double effort,
                             double tolerance, const std::vector<Vector>& hints,
                             Starts starts_from) {
  const Problem& problem = density.problem;
  const bool only_hints = starts_from == Starts::hints;
  const ClimbBudget budget(problem, effort, !hints.empty(), starts_from == Starts::thorough);
  // Some starts cannot be evaluated, so there are spares.
  std::vector<Vector> points = starts(problem, only_hints ? 0 : kAlikeStarts + 2 * budget.most());
  if (!only_hints) {
    std::vector<std::pair<double, Vector>> alike;
    State state(problem);
    for (Index s = 0; s < kAlikeStarts; ++s) {
      advance_stage();
      state.u = points[s];
      alike.emplace_back(density.likelihood(state) ? state.log_likelihood : -INFINITY, state.u);
    }
    std::stable_sort(alike.begin(), alike.end(),
                     [](auto& a, auto& b) { return a.first > b.first; });
    for (Index s = 0; s < kAlikeStarts; ++s) points[s] = alike[s].second;
  }
  points.insert(points.begin(), hints.begin(), hints.end());

  std::vector<Maximum> maxima;
  Index climbs = 1 - std::max<Index>(1, Index(hints.size()));  // The hints count as one.
  for (Index next = 0, hops = 0; next < Index(points.size()); ++next) {
    Vector start = points[next];
    if (maxima.size() > 1 && next >= Index(hints.size()) + kAlikeStarts && next % 2 &&
        start.size() > 1) {
      const Index moved = hops++ % start.size();
      start = maxima[0].u;
      start[moved] = points[next][moved];
    }
    const auto maximum = local_maximum(objective, start, tolerance, maxima);
    if (!maximum) continue;
    const Index same =
        maximum->merged >= 0 ? maximum->merged : same_maximum(objective, maxima, *maximum);
    if (same < 0) {
      maxima.push_back(*maximum);
    } else {
      const Index arrivals = maxima[same].arrivals + 1;
      if (maximum->merged < 0 && maximum->value > maxima[same].value + kLevel)
        maxima[same] = *maximum;
      maxima[same].arrivals = arrivals;
    }
    std::stable_sort(maxima.begin(), maxima.end(),
                     [](auto& a, auto& b) { return a.value > b.value; });
    if (++climbs >= budget.wanted(maxima)) break;
  }
  return maxima;
}

}  // namespace

std::vector<Maximum> maximise_likelihood(Density& density, double tolerance,
                                         const std::vector<Vector>& hints, Starts starts_from) {
  Evaluation at(density.problem);
  ObjectiveFunction objective = bounded_by(*density.problem.parameters);
  objective.value = [&](Iterate& point) {
    return score(density, at, MarginalLikelihood::restricted(density.problem), point);
  };
  objective.slope = [](Iterate&) { return true; };
  return explore(density, objective, 1, tolerance, hints, starts_from);
}

std::vector<Maximum> maximise_posterior(Density& density, double tolerance,
                                        const std::vector<Vector>& hints, Starts starts_from) {
  const Problem& problem = density.problem;
  State state(problem);
  const auto log_prior = [&](const Vector& u) {
    state.u = u;
    return density.prior(state) && state.rounding.typical <= kUselessRounding ? state.log_prior
                                                                              : -INFINITY;
  };
  double centre = 0;
  ObjectiveFunction objective = bounded_by(*problem.parameters);
  objective.value = [&](Iterate& point) {
    return score(density, state.at, MarginalLikelihood::of_posterior(problem), point) &&
           std::isfinite(point.value += centre = log_prior(point.u));
  };
  // The objective priors' gradients would take second derivatives of Sigma, so use differences.
  objective.slope = [&](Iterate& point) {
    const bool central = point.noise > kDifferenceError;
    const double step = central ? kLongStep : kShortStep;
    for (Index i = 0; i < point.u.size(); ++i) {
      const Vector shift = step * Vector::Unit(point.u.size(), i);
      const double above = log_prior(point.u + shift);
      point.gradient[i] +=
          central ? (above - log_prior(point.u - shift)) / (2 * step) : (above - centre) / step;
    }
    point.curvature.diagonal().array() += kPriorCurvature;
    return point.gradient.allFinite();
  };
  // Its gradient is not exact, so there is no point in a finer tolerance.
  tolerance = std::max(tolerance, kDifferenceError);
  return explore(density, objective, 2 + double(problem.parameters->size()), tolerance, hints,
                 starts_from);
}

Index unbounded_parameter(const Problem& problem, const Maximum& maximum) {
  Maximum ranges = maximum;
  if (const Index i = problem.parameters->nugget();
      i >= 0) {  // Zero is an answer, so hold it fixed.
    ranges.curvature.row(i).setZero();
    ranges.curvature.col(i).setZero();
    ranges.curvature(i, i) = 1;
  }
  Interactions interactions(problem);
  constexpr double kFlat = 100;  // a standard deviation in log xi
  Vector widths = ranges.standard_errors();
  for (Index widest = 0; widths.maxCoeff(&widest) > kFlat; widths[widest] = 0) {
    if (!interactions.ignores((*problem.parameters)[widest].factor)) return widest;
  }
  return -1;
}

}  // namespace krongp
