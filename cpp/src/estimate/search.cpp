#include "estimate/search.hpp"

#include "model/propriety.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Past this estimate of its rounding error, a value is no guide at all.
constexpr double kUselessRounding = 10;

// Stands in for the log prior's curvature until the secants have measured it.
constexpr double kPriorCurvature = 0.2;

template <class Action>
void for_each_range(const Design& design, const Action& action) {
  for (Index i = 0; i < design.parameters(); ++i) {
    const Correlation& factor = design.factors[design.owner[i]];
    action(i, factor, factor.scales[i - design.first[design.owner[i]]]);
  }
}

// From where every correlation rounds to one to where every correlation vanishes.
void set_bounds(const Problem& problem, Terrain& terrain) {
  terrain.lower = Vector::Constant(problem.parameters(), std::log(1e-60));
  terrain.upper = Vector::Constant(problem.parameters(), std::log(1e8));
  for_each_range(
      *problem.design, [&](Index i, const Correlation& factor, Correlation::Scale scale) {
        terrain.lower[i] = std::max(-600.0, factor.profile.log_xi_at(1 - 1e-14, scale.widest));
        terrain.upper[i] = std::min(600.0, factor.profile.log_xi_at(1e-10, scale.closest));
      });
}

// The additive recurrence on powers of the generalised golden ratio: in the unit cube, each point
// lies far from all before it.
Matrix spread_points(Index count, Index dimensions) {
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

// Ranges are placed on a scale from 0, a correlation of 0.9 across the axis, to 1, one of 0.2
// between neighbours. The first few starts have all ranges alike, and the rest are spread out.
constexpr Index kAlikeStarts = 4;

std::vector<Vector> starts(const Problem& problem, Index count) {
  Matrix places = 1.9 * spread_points(count, problem.parameters()).array() - 0.6;
  for (Index s = 0; s < std::min(count, kAlikeStarts); ++s)
    places.row(s).setConstant(double(s) / 3);
  for_each_range(
      *problem.design, [&](Index i, const Correlation& factor, Correlation::Scale scale) {
        const double across = std::pow(double(factor.size()), 1.0 / double(factor.factor.columns));
        const double low = factor.profile.log_xi_at(0.9, scale.widest);
        const double high = factor.profile.log_xi_at(0.2, scale.widest / std::max(1.0, across - 1));
        places.col(i) = low + places.col(i).array() * (high - low);
      });
  // What a long range leaves to the nugget, a short one may take for signal. So the two kinds of
  // mode lie at a long range with a large nugget, and at a short one with a small nugget.
  if (problem.estimate_nugget) places.rightCols(1) = -3 - 4 * places.rightCols(1).array();
  std::vector<Vector> points;
  for (Index s = 0; s < count; ++s) points.emplace_back(places.row(s).transpose());
  return points;
}

// Scores -(log |Sigma| + log |X' Sigma^-1 X| + freedom log(S^2 + extra)) / 2.
bool score(Density& density, Evaluation& at, double freedom, double extra, Foothold& point) {
  const Request request{Information::restricted, true, true};
  if (!density.evaluator->evaluate(point.u.data(), request, at)) return false;
  point.value = -(at.log_det + at.log_det_gram + freedom * std::log(at.s2 + extra)) / 2;
  point.gradient = (freedom / (at.s2 + extra) * at.quadratic - at.trace) / 2;
  point.curvature = at.schur / 2;
  const double rounding = likelihood_rounding(density.problem, at).typical;
  point.noise = rounding / 100 + 1e-15 * (std::abs(at.log_det) + std::abs(point.value));
  return rounding <= kUselessRounding && std::isfinite(point.value) && point.gradient.allFinite() &&
         point.curvature.allFinite();
}

// Differences in height: one that a coarse climb cannot tell, and one that makes a valley.
constexpr double kLevel = 1e-2, kDip = 0.1;

// The known summit that `found` is another place on, or -1: they are level or within a standard
// deviation of each other, with no dip between.
Index same_summit(const Terrain& terrain, const std::vector<Summit>& known, const Summit& found) {
  for (Index k = 0; k < Index(known.size()); ++k) {
    const Vector gap = known[k].u - found.u;
    const double rise = std::abs(known[k].value - found.value);
    if (rise >= kLevel && (rise >= 1 || gap.dot(found.curvature * gap) >= 1)) continue;
    Foothold between;
    between.u = found.u + gap / 2;
    if (gap.norm() < 0.1 || !terrain.value(between) ||
        between.value > std::min(found.value, known[k].value) - kDip)
      return k;
  }
  return -1;
}

// How many climbs to make, given what they have found so far.
class ClimbBudget {
 public:
  // A step of a climb costs `effort` evaluations.
  ClimbBudget(const Problem& problem, double effort, bool hinted) : sampling_(effort > 1) {
    const bool regular = problem.parameters() == problem.design->rank();
    const Index least = problem.has_nugget() ? kAlikeStarts : regular ? 1 : 2;
    cheap_ = Index(std::min(kStepFlops / (effort * problem.cost()), double(kMostCheap)));
    planned_ =
        std::max(std::min(cheap_, 4 + 3 * problem.parameters()), least + (regular && hinted));
  }

  Index most() const {
    return std::max({kLuckyFactor * planned_, kRuggedFactor * cheap_, 2 * kAlikeStarts});
  }

  Index wanted(const std::vector<Summit>& summits) const {
    const Summit& best = summits[0];
    if (summits.size() == 1 && best.stationary)
      return std::max(planned_, best.misfit ? kAlikeStarts : 0);
    const bool lucky = sampling_ && std::any_of(summits.begin(), summits.end(), [&](auto& each) {
                         return each.arrivals == 1 && each.value > best.value - kNotableFall;
                       });
    return std::max({planned_ * (lucky ? kLuckyFactor : kRuggedFactor), 2 * kAlikeStarts,
                     std::min(kClimbsEach * Index(summits.size()), kRuggedFactor * cheap_)});
  }

 private:
  // The flops of one step of all the planned climbs, which come to about a second in all.
  static constexpr double kStepFlops = 1e9;
  static constexpr Index kMostCheap = 64;
  // The plan grows once a second summit is seen, and more while a high one was reached only once.
  static constexpr Index kRuggedFactor = 3, kLuckyFactor = 6;
  // With this many climbs for each summit found, the basins not found are expected to cover under
  // 1% of the starts: w (w + 1) / (N (N - 1)) after N climbs have found w summits.
  static constexpr Index kClimbsEach = 12;

  bool sampling_;
  Index cheap_, planned_;
};

// Climbs from the hints, the best of the starts that are alike, and then the others. Once there
// are several summits, every other start is the highest of them with one coordinate moved.
std::vector<Summit> explore(Density& density, const Terrain& terrain, double effort,
                            double tolerance, const std::vector<Vector>& hints, bool only_hints) {
  const Problem& problem = density.problem;
  const ClimbBudget budget(problem, effort, !hints.empty());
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

  std::vector<Summit> summits;
  Index climbs = 1 - std::max<Index>(1, Index(hints.size()));  // The hints count as one.
  for (Index next = 0, hops = 0; next < Index(points.size()); ++next) {
    Vector start = points[next];
    if (summits.size() > 1 && next >= Index(hints.size()) + kAlikeStarts && next % 2 &&
        start.size() > 1) {
      const Index moved = hops++ % start.size();
      start = summits[0].u;
      start[moved] = points[next][moved];
    }
    const auto summit = climb(terrain, start, tolerance, summits);
    if (!summit) continue;
    const Index same =
        summit->merged >= 0 ? summit->merged : same_summit(terrain, summits, *summit);
    if (same < 0) {
      summits.push_back(*summit);
    } else {
      const Index arrivals = summits[same].arrivals + 1;
      if (summit->merged < 0 && summit->value > summits[same].value + kLevel)
        summits[same] = *summit;
      summits[same].arrivals = arrivals;
    }
    std::stable_sort(summits.begin(), summits.end(),
                     [](auto& a, auto& b) { return a.value > b.value; });
    if (++climbs >= budget.wanted(summits)) break;
  }
  return summits;
}

}  // namespace

double profile_likelihood(const Problem& problem, const Evaluation& at) {
  return -(at.log_det + at.log_det_gram + double(problem.freedom()) * std::log(at.s2)) / 2;
}

std::vector<Summit> maximise_likelihood(Density& density, double tolerance,
                                        const std::vector<Vector>& hints, bool only_hints) {
  Evaluation at(density.problem);
  Terrain terrain;
  set_bounds(density.problem, terrain);
  terrain.value = [&](Foothold& point) {
    return score(density, at, double(density.problem.freedom()), 0, point);
  };
  terrain.slope = [](Foothold&) { return true; };
  return explore(density, terrain, 1, tolerance, hints, only_hints);
}

std::vector<Summit> maximise_posterior(Density& density, double tolerance,
                                       const std::vector<Vector>& hints, bool only_hints) {
  const Problem& problem = density.problem;
  State state(problem);
  const auto log_prior = [&](const Vector& u) {
    state.u = u;
    return density.prior(state) && state.rounding.typical <= kUselessRounding ? state.log_prior
                                                                              : -INFINITY;
  };
  double centre = 0;
  Terrain terrain;
  set_bounds(problem, terrain);
  terrain.value = [&](Foothold& point) {
    return score(density, state.at, posterior_freedom(problem), 2 * problem.precision_rate,
                 point) &&
           std::isfinite(point.value += centre = log_prior(point.u));
  };
  // The objective priors' gradients would take second derivatives of Sigma, so use differences.
  terrain.slope = [&](Foothold& point) {
    const bool central = point.noise > 1e-9;
    const double step = central ? 1e-2 : 2e-5;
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
  tolerance = std::max(tolerance, 1e-9);
  return explore(density, terrain, 2 + double(problem.parameters()), tolerance, hints, only_hints);
}

Index unbounded_parameter(const Problem& problem, const Summit& summit) {
  Summit ranges = summit;  // A nugget that goes to zero is an answer, so hold it fixed.
  const Index count = problem.design->parameters();
  ranges.u = summit.u.head(count);
  ranges.curvature = summit.curvature.topLeftCorner(count, count);
  constexpr double kFlat = 100;  // a standard deviation in log xi
  Vector widths = ranges.spread();
  for (Index widest = 0; widths.maxCoeff(&widest) > kFlat; widths[widest] = 0) {
    if (!ignores_factor(problem, problem.design->owner[widest])) return widest;
  }
  return -1;
}

}  // namespace krongp
