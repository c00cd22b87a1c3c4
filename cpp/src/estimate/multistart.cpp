#include "estimate/multistart.hpp"

#include "estimate/scouting.hpp"
#include "estimate/starts.hpp"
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

// A difference in height that a coarse climb cannot tell.
constexpr double kLevel = 1e-2;
// No valley fits in a shorter distance in u.
constexpr double kSamePlace = 0.1;

// Whether two ends of climbs are places on one maximum: they are level, or within a standard
// deviation of each other, with no dip between. Scouts know no curvature, and end less exactly.
bool same_maximum(const ObjectiveFunction& objective, const Maximum& known, const Maximum& found) {
  constexpr double kScoutsLevel = 0.05;
  const Vector gap = known.u - found.u;
  const double rise = std::abs(known.value - found.value);
  if (found.curvature.size() == 0
          ? rise > kScoutsLevel
          : rise >= kLevel && (rise >= 1 || gap.dot(found.curvature * gap) >= 1))
    return false;
  Iterate between;
  between.u = found.u + gap / 2;
  return gap.norm() < kSamePlace || !objective.value(between) ||
         between.value > std::min(found.value, known.value) - kDip;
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
                         return each.found_by_luck() && each.value > best.value - kNotableFall;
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
  std::vector<Vector> points;
  if (!only_hints) points = starting_points(density, 2 * budget.most());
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
    record(objective, *maximum, maxima);
    if (++climbs >= budget.wanted(maxima) && !only_hints) break;
  }
  return maxima;
}

// Climbs exactly from the scouted tops that may be the highest, or may hold mass.
std::vector<Maximum> finish(Density& density, const ObjectiveFunction& objective, bool with_prior,
                            std::vector<Maximum> tops, double tolerance, Starts starts_from) {
  // The scouts' heights may be those of another prior, which the margins allow for.
  constexpr Index kForHighest = 3, kForMass = 6;
  const Index most = starts_from == Starts::few        ? 1
                     : starts_from == Starts::thorough ? kForMass
                                                       : kForHighest;
  std::vector<Maximum> maxima;
  Index climbs = 0;
  for (const Maximum& top : tops) {
    if (!maxima.empty() && (climbs >= most || top.value < tops[0].value - 2 * kNotableFall)) break;
    std::optional<Maximum> maximum = local_maximum(objective, top.u, tolerance, maxima);
    if (!maximum) continue;
    maximum->arrivals = top.arrivals;
    record(objective, *maximum, maxima);
    ++climbs;
  }
  if (maxima.empty() || starts_from == Starts::hints || starts_from == Starts::few) return maxima;

  // Where scoring is cheap it gets starts of its own, since it takes other paths than the scouts.
  constexpr double kCheapScoring = 2e6;
  const Problem& problem = density.problem;
  std::vector<Vector> others;
  if (!with_prior && problem.cost() < kCheapScoring)
    others = starting_points(density, kAlikeStarts);
  // The scouts' prior shuns the long ranges at which smooth data often have a second mode. Along
  // that ridge the nugget falls about twice as fast as xi.
  constexpr double kAlongRidge = 3;
  if (with_prior && information_for(problem.prior) != Information::none) {
    Vector& longer = others.emplace_back(maxima[0].u);
    for (Index i = 0; i < longer.size(); ++i)
      longer[i] -= (*problem.parameters)[i].transform.bounded()
                       ? 0
                       : kAlongRidge * (1 + (i == problem.parameters->nugget()));
  }
  for (const Vector& start : others) {
    std::optional<Maximum> maximum = local_maximum(objective, start, tolerance, maxima);
    if (!maximum) continue;
    maximum->sought = true;
    record(objective, *maximum, maxima);
  }
  return maxima;
}

// Where the outputs are most of an evaluation's cost, some of them show where the maxima lie.
// Returns the few highest that `search` finds on those, or nothing if the problem is not of that
// kind.
template <class Search>
std::vector<Vector> tops_of_some_outputs(const Problem& problem, const Search& search) {
  constexpr Index kSome = 128;
  constexpr double kRoughTolerance = 1e-2, kWideFall = 0.2 * kSome;
  std::vector<Vector> tops;
  if (problem.output_count() <= 4 * kSome) return tops;
  Density some(problem.with_outputs(problem.outputs->spread(kSome)));
  const std::vector<Maximum> maxima = search(some, kRoughTolerance);
  for (const Maximum& top : maxima) {
    if (tops.size() < 2 && top.value > maxima[0].value - kWideFall) tops.push_back(top.u);
  }
  return tops;
}

// Climbs exactly from each start, and from nowhere else.
std::vector<Maximum> polish(const ObjectiveFunction& objective, const std::vector<Vector>& starts,
                            double tolerance) {
  std::vector<Maximum> maxima;
  for (const Vector& start : starts) {
    std::optional<Maximum> maximum = local_maximum(objective, start, tolerance, maxima);
    if (!maximum) continue;
    maximum->sought = true;
    record(objective, *maximum, maxima);
  }
  return maxima;
}

}  // namespace

void record(const ObjectiveFunction& objective, const Maximum& found,
            std::vector<Maximum>& maxima) {
  Index at = std::max<Index>(found.merged, 0);
  while (found.merged < 0 && at < Index(maxima.size()) &&
         !same_maximum(objective, maxima[at], found))
    ++at;
  if (at == Index(maxima.size())) {
    maxima.push_back(found);
  } else {
    const Index arrivals = maxima[at].arrivals + found.arrivals;
    if (found.merged < 0 && found.value > maxima[at].value + kLevel) maxima[at] = found;
    maxima[at].arrivals = arrivals;
  }
  for (; at > 0 && maxima[at].value > maxima[at - 1].value; --at)
    std::swap(maxima[at], maxima[at - 1]);
}

ObjectiveFunction bounded_by(const Parameters& parameters) {
  ObjectiveFunction objective{{}, {}, Vector(parameters.size()), Vector(parameters.size())};
  for (Index i = 0; i < parameters.size(); ++i) {
    objective.lower[i] = parameters[i].lower;
    objective.upper[i] = parameters[i].upper;
  }
  return objective;
}

bool set_value(const Problem& problem, const Evaluation& at, MarginalLikelihood likelihood,
               Iterate& point) {
  point.value = likelihood.value(at);
  const double rounding = likelihood_rounding(problem, at).typical;
  point.noise = rounding / kOverestimate +
                kValueRounding * (likelihood.count * std::abs(at.log_det) + std::abs(point.value));
  return rounding <= kUselessRounding * likelihood.count && std::isfinite(point.value) &&
         point.gradient.allFinite();
}

bool score(Density& density, Evaluation& at, MarginalLikelihood likelihood, Iterate& point) {
  if (!density.evaluator->evaluate(point.u.data(), likelihood.scoring(), at)) return false;
  point.gradient = likelihood.gradient(at);
  point.curvature = likelihood.expected_curvature(at);
  return set_value(density.problem, at, likelihood, point) && point.curvature.allFinite();
}

std::vector<Maximum> maximise_likelihood(Density& density, double tolerance,
                                         const std::vector<Vector>& hints, Starts starts_from) {
  Evaluation at(density.problem);
  ObjectiveFunction objective = bounded_by(*density.problem.parameters);
  objective.value = [&](Iterate& point) {
    return score(density, at, MarginalLikelihood::restricted(density.problem), point);
  };
  objective.slope = [](Iterate&) { return true; };
  const auto tops = tops_of_some_outputs(density.problem, [&](Density& some, double rough) {
    return maximise_likelihood(some, rough, hints, starts_from);
  });
  if (!tops.empty()) return polish(objective, tops, tolerance);
  if (density.problem.parameters->size() >= kManyParameters)
    return finish(density, objective, false, scout(density, false, hints, starts_from), tolerance,
                  starts_from);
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
  const auto tops = tops_of_some_outputs(problem, [&](Density& some, double rough) {
    return maximise_posterior(some, rough, hints, starts_from);
  });
  if (!tops.empty()) return polish(objective, tops, tolerance);
  if (problem.parameters->size() >= kManyParameters)
    return finish(density, objective, true, scout(density, true, hints, starts_from), tolerance,
                  starts_from);
  return explore(density, objective, 2 + double(problem.parameters->size()), tolerance, hints,
                 starts_from);
}

Index unbounded_parameter(const Problem& problem, const Maximum& maximum) {
  Maximum ranges = maximum;
  // A nugget of zero is an answer, as is an alpha or a share at its bound, so hold those fixed.
  for (Index i = 0; i < problem.parameters->size(); ++i) {
    if ((*problem.parameters)[i].kind == Parameter::Kind::range) continue;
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
