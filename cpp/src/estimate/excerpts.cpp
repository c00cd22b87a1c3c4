// An excerpt takes a few hundred levels of each long axis: neighbours, which show short ranges, or
// every so many, which show long ones. The tops of each are climbed again on the sum of all.
#include "estimate/excerpts.hpp"

#include "estimate/filled_grid.hpp"
#include "estimate/multistart.hpp"

namespace krongp {
namespace {

// A dense matrix of this many levels takes milliseconds. A single series has more, up to the
// second.
constexpr Index kExcerptLevels = 256, kSeriesLevels = 4096;
// From one excerpt to the next the stride grows by at most this, so that no range falls between.
constexpr double kStrideRatio = 32;
// The flops of an evaluation above which a full search would take many seconds.
constexpr double kDearSearch = 1e9;
// Excerpts rule out a top that lies this far below their highest.
constexpr double kRuledOut = 15, kExcerptTolerance = 1e-2;
constexpr std::size_t kMostTops = 4;

Index levels_taken(const Design& design, Index k) {
  const FactorSolver& solver = *design.solvers[k];
  if (!solver.structured()) return design.shape[k];
  const Index room = solver.slows_with_range() ? 0 : kSeriesLevels * design.shape[k] / design.size;
  return std::min(design.shape[k], std::max(kExcerptLevels, room));
}

// From the middle of each axis. A `spread` of 0 takes neighbours, and 1 spans the axis.
Problem excerpt(const Problem& problem, double spread) {
  const Design& design = *problem.design;
  std::vector<Factor> factors;
  Shape cells{0};
  for (Index k = 0; k < design.rank(); ++k) {
    const Correlation& own = design.factors[k];
    const Index n = own.size(), count = levels_taken(design, k);
    const Index stride = Index(std::pow(double(n / count), spread) + 0.5);
    Factor& factor = factors.emplace_back(Factor{{}, own.factor.columns, own.factor.kernel});
    Shape next(cells.size() * count);
    for (Index i = 0; i < count; ++i) {
      const Index level = own.levels.order[(n - count * stride) / 2 + i * stride];
      factor.points.insert(factor.points.end(), own.point(level),
                           own.point(level) + factor.columns);
      for (std::size_t c = 0; c < cells.size(); ++c) next[c * count + i] = cells[c] * n + level;
    }
    cells.swap(next);
  }
  const Observations& observations = *problem.observations;
  const Shape& holes = problem.missing->cells;
  std::vector<double> y;
  for (Index cell : cells) {
    const double scale = observations.weighted() ? observations.scales[cell] : 1;
    y.push_back(std::binary_search(holes.begin(), holes.end(), cell)
                    ? NAN
                    : problem.response->residual[cell] / scale);
  }
  ModelOptions options;
  options.mean = problem.mean->size() > 0 ? Mean::constant : Mean::zero;
  options.nugget = problem.nugget / observations.typical;
  options.estimate_nugget = problem.parameters->has_nugget();
  options.jitter = problem.jitter;
  return Problem(std::move(factors), y, options);
}

}  // namespace

bool searched_on_excerpts(const Problem& problem) {
  const Index k = problem.long_factor;
  return k >= 0 && problem.design->shape[k] > 4 * levels_taken(*problem.design, k) &&
         (problem.design->solvers[k]->slows_with_range() || problem.cost() > kDearSearch);
}

std::vector<Vector> tops_of_excerpts(const Problem& problem) {
  const Index k = problem.long_factor;
  const double widest = double(problem.design->shape[k] / levels_taken(*problem.design, k));
  const double steps = std::ceil(std::log(widest) / std::log(kStrideRatio));
  std::vector<Density> excerpts;
  std::vector<double> weights;
  std::vector<Vector> starts;
  for (double step = 0; step <= steps; ++step) {
    try {
      excerpts.emplace_back(excerpt(problem, step / steps));
    } catch (const InputError&) {  // The excerpt is constant, say, or mostly missing.
      continue;
    }
    // The axis holds more stretches like a fine excerpt than like a coarse one.
    weights.push_back(std::pow(widest, -step / steps / 2));
    const auto own = maximise_by_filling(excerpts.back(), kExcerptTolerance, {}, Starts::spread);
    for (std::size_t i = 0; i < std::min(own.size(), kMostTops); ++i) starts.push_back(own[i].u);
  }
  ObjectiveFunction sum = bounded_by(*problem.parameters);
  sum.slope = [](Iterate&) { return true; };
  sum.value = [&](Iterate& point) {
    const Index count = point.u.size();
    point = {point.u, 0, 0, Vector::Zero(count), Matrix::Zero(count, count)};
    for (std::size_t i = 0; i < excerpts.size(); ++i) {
      Evaluation at(excerpts[i].problem);
      Iterate own = point;
      if (!score(excerpts[i], at, MarginalLikelihood::restricted(excerpts[i].problem), own))
        return false;
      point.value += weights[i] * own.value, point.noise += weights[i] * own.noise;
      point.gradient += weights[i] * own.gradient, point.curvature += weights[i] * own.curvature;
    }
    return true;
  };
  std::vector<Maximum> maxima;
  for (const Vector& start : starts) {
    if (const auto top = local_maximum(sum, start, kExcerptTolerance, maxima))
      record(sum, *top, maxima);
  }
  std::vector<Vector> tops;
  for (const Maximum& top : maxima) {
    if (top.value < maxima[0].value - kRuledOut || tops.size() == kMostTops) break;
    Vector& u = tops.emplace_back(top.u);
    const Index i = problem.parameters->nugget();
    if (i < 0) continue;
    // A nugget too small for an excerpt to see may yet show in the whole, but not from a plateau.
    constexpr double kFaint = 1e-6;
    u[i] += std::log(problem.observations->typical) +
            std::clamp(std::log(kFaint / top.curvature(i, i)) / 2, 0.0, std::max(0.0, -u[i]));
  }
  return tops;
}

}  // namespace krongp
