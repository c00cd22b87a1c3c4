#include "estimate/scoring.hpp"

#include <deque>

#include "support/session.hpp"

namespace krongp {
namespace {

// Bounds on the steps of a search, and on the tries at one step, so that a hopeless one ends.
constexpr int kMaxIterations = 200, kMaxAttempts = 12;
// In u. A longer step leaves the region where the curvature says anything.
constexpr double kMaxStep = 2;
// A secant over a longer step than this is not the curvature here.
constexpr double kLongestSecant = 0.7;
// Powell's share of the expected curvature, below which an observed one is damped.
constexpr double kLeastCurvature = 0.2;
// Shares of the expected gain: the usual one to accept a step, and one to lengthen the next.
constexpr double kSufficientGain = 0.05, kGoodGain = 0.3;
// A failed step shrinks by a factor within these, so that it neither stalls nor collapses.
constexpr double kMostShrink = 0.25, kLeastShrink = 0.6;
// Gains that no use of a mode could notice: where a search has stalled, and in one step.
constexpr double kNoGain = 1e-4, kNoStepGain = 1e-5;
// A step shorter than this has met a kink, which is then probed at the second distance.
constexpr double kKinkStep = 1e-7, kKinkProbe = 1e-3;
// A line search cannot verify a promised gain below this many times the noise.
constexpr double kNoiseMargin = 100;

// On data that the model fits, the observed curvature is within this factor of the expected one.
// A step shorter than the second number tells more of rounding than of curvature.
constexpr double kMisfit = 1.5, kShortestProbe = 1e-4;

// The damping of a step runs from this share of the gradient to where the step is below rounding.
constexpr double kLeastDamping = 1e-12;
constexpr int kMostDoublings = 96;

struct Secant {
  Vector step, change;  // of u, and of minus the gradient
};

// Real data seldom follow the model, and then scoring alone converges only linearly. BFGS
// updates from the latest short steps bring the expected curvature to the observed one.
Matrix corrected(Matrix curvature, const std::deque<Secant>& secants) {
  for (const auto& [step, change] : secants) {
    const Vector pushed = curvature * step;
    const double expected = step.dot(pushed), observed = step.dot(change);
    if (!(expected > 0)) continue;
    // Powell's damping keeps the matrix positive definite where the surface is not concave.
    const double mix = observed >= kLeastCurvature * expected
                           ? 1
                           : (1 - kLeastCurvature) * expected / (expected - observed);
    const Vector used = mix * change + (1 - mix) * pushed;
    curvature += used * used.transpose() / step.dot(used) - pushed * pushed.transpose() / expected;
  }
  return curvature;
}

// The Newton step, damped until no coordinate moves further than `limit`.
Vector newton_step(const Matrix& curvature, const Vector& gradient, double limit) {
  const Index n = gradient.size();
  const double size = gradient.cwiseAbs().maxCoeff();
  if (size == 0) return gradient;
  Matrix root(n, n);
  Vector step(n), best = Vector::Zero(n);
  const auto fits = [&](int doublings) {
    root = curvature;
    root.diagonal().array() += std::ldexp(kLeastDamping * size, doublings);
    if (!factor_upper(root.data(), n)) return false;
    step = gradient;
    solve_lower(root.data(), n, step.data());
    solve_upper(root.data(), n, step.data());
    if (!(step.cwiseAbs().maxCoeff() <= limit)) return false;
    best.swap(step);
    return true;
  };
  if (fits(0)) return best;
  for (int low = 0, high = kMostDoublings; high - low > 1;)
    (fits((low + high) / 2) ? high : low) = (low + high) / 2;
  return best;
}

// For a maximum on a kink, where the gradient does not vanish: no coordinate leads higher.
bool is_peak(const ObjectiveFunction& objective, const Iterate& here) {
  Iterate beside;
  for (Index i = 0; i < 2 * here.u.size(); ++i) {
    beside.u = here.u + (i % 2 ? kKinkProbe : -kKinkProbe) * Vector::Unit(here.u.size(), i / 2);
    if (!objective.value(beside) || beside.value > here.value + kNoGain) return false;
  }
  return true;
}

// Whether a short Newton step from below lands on the maximum, or covers most of the way there.
bool heading_for(const Maximum& maximum, const Iterate& here, const Vector& step) {
  constexpr double kNear = 0.05, kLongestStep = 1, kAim = 0.25;
  const double length = step.cwiseAbs().maxCoeff();
  const double miss = (here.u + step - maximum.u).cwiseAbs().maxCoeff();
  return here.value <= maximum.value && length < kLongestStep &&
         miss < std::max(kNear, kAim * length);
}

}  // namespace

Vector Maximum::standard_errors() const {
  Matrix root = curvature;
  root.diagonal().array() += 1e-30;
  if (!factor_upper(root.data(), u.size())) return Vector::Constant(u.size(), INFINITY);
  return invert_upper(root).rowwise().norm();
}

std::optional<Maximum> local_maximum(const ObjectiveFunction& objective, const Vector& start,
                                     double tolerance, const std::vector<Maximum>& known) {
  const auto inside = [&](const Vector& u) -> Vector {
    return u.cwiseMax(objective.lower).cwiseMin(objective.upper);
  };
  Maximum here;
  here.u = inside(start);
  if (!objective.value(here) || !objective.slope(here)) return std::nullopt;
  std::deque<Secant> secants;
  double limit = kMaxStep, earlier = -INFINITY;
  for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
    constexpr int kSeveralSteps = 6;
    if (objective.blur > 0 && iteration % kSeveralSteps == 0) {
      here.stationary = here.value - earlier < objective.blur;
      if (here.stationary) break;
      earlier = here.value;
    }
    Matrix curvature = corrected(here.curvature, secants);
    Vector gradient = here.gradient;
    for (Index i = 0; i < gradient.size(); ++i) {
      if (gradient[i] > 0 ? here.u[i] < objective.upper[i] : here.u[i] > objective.lower[i])
        continue;
      gradient[i] = 0;
      curvature.row(i).setZero();
      curvature.col(i).setZero();
      curvature(i, i) = 1;
    }
    const Vector full = newton_step(curvature, gradient, kMaxStep);
    const double promise = gradient.dot(full);
    here.stationary = promise <= std::max(tolerance, here.noise);
    for (Index k = 0; k < Index(known.size()); ++k) {
      if (heading_for(known[k], here, full)) here.merged = k;
    }
    if (here.stationary || here.merged >= 0) break;

    Iterate next;
    bool moved = false;
    for (int attempt = 0; attempt < kMaxAttempts && !moved; ++attempt) {
      advance_stage();
      next.u = inside(here.u + newton_step(curvature, gradient, limit));
      const double expected = gradient.dot(next.u - here.u);
      const bool evaluated = objective.value(next);
      const double gain = evaluated ? next.value - here.value : -INFINITY;
      moved = gain > std::max(0.0, kSufficientGain * expected) && objective.slope(next);
      if (moved) {
        limit = gain > kGoodGain * expected ? std::min(kMaxStep, 4 * limit) : limit;
      } else {
        // The top of the parabola through what is known, within reason.
        const double shrink = expected > gain ? expected / (2 * (expected - gain)) : 0.5;
        limit =
            (next.u - here.u).cwiseAbs().maxCoeff() * std::clamp(shrink, kMostShrink, kLeastShrink);
        if (expected > 0 && expected < here.noise) break;
      }
    }
    if (!moved && secants.empty()) {
      here.stationary = promise <= std::max({tolerance, kNoGain, kNoiseMargin * here.noise}) ||
                        is_peak(objective, here);
      break;
    }
    if (!moved) {
      secants.clear();
      limit = kMaxStep;
      continue;
    }
    const double length = (next.u - here.u).cwiseAbs().maxCoeff();
    // A long step that gains nothing is on a plateau, and a tiny one is at a kink.
    here.stationary = next.value - here.value < kNoStepGain &&
                      (length > kLongestSecant || (length < kKinkStep && is_peak(objective, next)));
    if (length > kLongestSecant) {
      secants.clear();
    } else {
      secants.push_back({next.u - here.u, here.gradient - next.gradient});
      const auto& [step, change] = secants.back();
      const double ratio = step.dot(change) / step.dot(next.curvature * step);
      if (length > kShortestProbe) here.misfit = !(ratio > 1 / kMisfit && ratio < kMisfit);
      if (Index(secants.size()) > here.u.size() + 1) secants.pop_front();
    }
    static_cast<Iterate&>(here) = std::move(next);
    if (here.stationary) break;
  }
  return here;
}

}  // namespace krongp
