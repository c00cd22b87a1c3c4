#include "estimate/starts.hpp"

#include "support/session.hpp"

namespace krongp {
namespace {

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

// The other starts lie in a wider interval, since an input may matter little or not at all.
constexpr double kSmoothestPlace = -0.6, kRoughestPlace = 1.3;

}  // namespace

std::vector<Vector> starting_points(Density& density, Index more) {
  const Parameters& parameters = *density.problem.parameters;
  const Matrix cube = low_discrepancy_points(kAlikeStarts + more, parameters.size());
  std::vector<Vector> points(cube.rows(), Vector(parameters.size()));
  State state(density.problem);
  double heights[kAlikeStarts];
  for (Index s = 0; s < cube.rows(); ++s) {
    for (Index i = 0; i < parameters.size(); ++i) {
      points[s][i] = parameters[i].start(
          s < kAlikeStarts ? double(s) / (kAlikeStarts - 1)
                           : kSmoothestPlace + (kRoughestPlace - kSmoothestPlace) * cube(s, i));
    }
    if (s >= kAlikeStarts) continue;
    advance_stage();
    state.u = points[s];
    heights[s] = density.likelihood(state) ? state.log_likelihood : -INFINITY;
    for (Index at = s; at > 0 && heights[at] > heights[at - 1]; --at) {
      std::swap(heights[at], heights[at - 1]);
      points[at].swap(points[at - 1]);
    }
  }
  return points;
}

}  // namespace krongp
