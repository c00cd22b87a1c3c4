#include "estimate/quasi_newton.hpp"

#include "support/session.hpp"

namespace krongp {
namespace {

// Learning the curvature takes a few steps for each parameter.
constexpr Index kBaseIterations = 60, kIterationsEach = 10;
constexpr int kBacktracks = 10;
// In u. After a longer step an input may be so far from mattering that its gradient is lost.
constexpr double kLongestMove = 1;
// Armijo's share of the expected gain.
constexpr double kEnoughGain = 1e-4;
// One small gain may be a poor direction, and this many in a row are the top.
constexpr int kSmallGains = 3;

}  // namespace

std::optional<Iterate> quasi_newton(const ObjectiveFunction& objective, const Vector& start,
                                    double tolerance) {
  const Index size = start.size();
  Iterate here, next;
  here.u = start.cwiseMax(objective.lower).cwiseMin(objective.upper);
  if (!objective.value(here)) return std::nullopt;
  // The inverse curvature starts wide, since a step that is too long corrects it at once.
  Matrix inverse = Matrix::Identity(size, size) / objective.terms;
  Vector direction(size), step(size), change(size), pushed(size);
  for (Index iteration = 0, small = 0;
       iteration < kBaseIterations + kIterationsEach * size && small < kSmallGains; ++iteration) {
    advance_stage();
    change = here.gradient;
    for (Index i = 0; i < size; ++i) {
      if (here.u[i] == (change[i] > 0 ? objective.upper[i] : objective.lower[i])) change[i] = 0;
    }
    apply_along(inverse.data(), size, size, change.data(), 1, 1, direction.data());
    if (direction.isZero(0)) break;
    direction /= std::max(1.0, direction.cwiseAbs().maxCoeff() / kLongestMove);
    bool moved = false;
    for (int attempt = 0; attempt < kBacktracks && !moved; ++attempt) {
      next.u = (here.u + direction).cwiseMax(objective.lower).cwiseMin(objective.upper);
      step = next.u - here.u;
      const double expected = here.gradient.dot(step);
      const double gain = objective.value(next) ? next.value - here.value : -INFINITY;
      moved = gain > std::max(0.0, kEnoughGain * expected);
      if (!moved && expected < here.noise) break;
      // The top of the parabola through what is known, within reason.
      if (!moved) direction *= std::clamp(expected / (2 * (expected - gain)), 0.1, 0.5);
    }
    if (!moved) break;
    small = next.value - here.value < tolerance * objective.terms ? small + 1 : 0;
    change = here.gradient - next.gradient;
    if (const double curvature = step.dot(change); curvature > 0) {
      apply_along(inverse.data(), size, size, change.data(), 1, 1, pushed.data());
      pushed = ((1 + change.dot(pushed) / curvature) / 2 * step - pushed) / curvature;
      for (Index i = 0; i < size; ++i)
        as_vector(&inverse(i, 0), size) += step[i] * pushed + pushed[i] * step;
    }
    std::swap(here, next);
  }
  return here;
}

}  // namespace krongp
