#include "sample/regions.hpp"

#include "support/session.hpp"

namespace krongp {
namespace {

// A fall in log density below both modes, and a squared distance in either's standard deviations.
constexpr double kDeepValley = 3, kLongWay = 60;
// Two normals, each on its side of a cut, must beat one by this much for each draw. On a normal
// they lose by 0.19, and on a uniform they tie.
constexpr double kSplitGain = 0.05;
// The fewest visits on either side, also for each parameter; and the least variance, as a share of
// the whole's.
constexpr Index kFewestVisits = 25, kVisitsEach = 4;
constexpr double kLeastVariance = 1e-3;

}  // namespace

std::vector<Dynamics> regions_of(const Start& start) {
  Density density(start.search.problem);
  State state(start.search.problem);
  const auto linked = [&](const Mode& a, const Mode& b) {
    if (std::max(a.shape.distance(b.u), b.shape.distance(a.u)) > kLongWay) return false;
    for (double place : {0.5, 0.25, 0.75}) {
      checkpoint();
      state.u = a.u + place * (b.u - a.u);
      if (!admissible(density, state, start.ceiling) ||
          state.log_density() < std::min(a.peak, b.peak) - kDeepValley)
        return false;
    }
    return true;
  };
  std::vector<std::vector<const Mode*>> groups;
  for (const Mode& mode : start.modes) {
    const auto group = std::find_if(groups.begin(), groups.end(), [&](const auto& others) {
      return std::any_of(others.begin(), others.end(),
                         [&](auto* other) { return linked(*other, mode); });
    });
    (group == groups.end() ? groups.emplace_back() : *group).push_back(&mode);
  }
  return std::vector<Dynamics>(groups.begin(), groups.end());
}

Probes split_off(Probes& probes) {
  double best = kSplitGain, cut = 0;
  Index along = -1;
  std::vector<double> values;
  for (Index i = 0; !probes.empty() && i < probes[0]->u.size(); ++i) {
    values.clear();
    for (const Probe* probe : probes) {
      if (probe->gradient.size() > 0) values.push_back(probe->u[i] - probes[0]->u[i]);
    }
    std::sort(values.begin(), values.end());
    const Index count = Index(values.size()),
                least = std::max({kFewestVisits, kVisitsEach * probes[0]->u.size(), count / 10});
    if (count < 2 * least) break;
    const double n = double(count), sum = as_vector(values.data(), count).sum();
    const double squares = dot(values.data(), values.data(), count),
                 whole = squares / n - std::pow(sum / n, 2);
    // A side's share of the mean log density, less a constant.
    const auto fit = [&](double size, double first, double second) {
      const double variance = second / size - std::pow(first / size, 2) + kLeastVariance * whole;
      return size / n * (std::log(size / n) - std::log(variance / whole) / 2);
    };
    double first = 0, second = 0;
    for (Index below = 1; whole > 0 && below <= count - least; ++below) {
      first += values[below - 1], second += values[below - 1] * values[below - 1];
      if (below < least) continue;
      const double gain =
          fit(double(below), first, second) + fit(n - double(below), sum - first, squares - second);
      if (gain > best) best = gain, along = i, cut = values[below] + probes[0]->u[i];
    }
  }
  Probes lower, upper;
  for (const Probe* probe : probes)
    (along >= 0 && probe->u[along] >= cut ? upper : lower).push_back(probe);
  probes.swap(lower);
  return upper;
}

}  // namespace krongp
