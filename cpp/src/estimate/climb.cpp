#include "estimate/climb.hpp"

#include <deque>

#include "support/session.hpp"

namespace krongp {
namespace {

constexpr int kMaxIterations = 200;
constexpr double kMaxStep = 2;

// On data that the model fits, the observed curvature is within this factor of the expected one.
// A step shorter than the second number tells more of rounding than of curvature.
constexpr double kMisfit = 1.5, kShortestProbe = 1e-4;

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
    const double mix = observed >= 0.2 * expected ? 1 : 0.8 * expected / (expected - observed);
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
  for (double damping = 1e-12 * size; std::isfinite(damping); damping *= 2) {
    Matrix root = curvature + damping * Matrix::Identity(n, n);
    if (!factor_upper(root.data(), n)) continue;
    Vector step = gradient;
    solve_lower(root.data(), n, step.data());
    solve_upper(root.data(), n, step.data());
    if (step.cwiseAbs().maxCoeff() <= limit) return step;
  }
  return Vector::Zero(n);
}

// For a maximum on a kink, where the gradient does not vanish: no coordinate leads higher.
bool is_peak(const Terrain& terrain, const Foothold& here) {
  Foothold beside;
  for (Index i = 0; i < 2 * here.u.size(); ++i) {
    beside.u = here.u + (i % 2 ? 1e-3 : -1e-3) * Vector::Unit(here.u.size(), i / 2);
    if (!terrain.value(beside) || beside.value > here.value + 1e-4) return false;
  }
  return true;
}

// Whether a short Newton step from below lands on the summit, or covers most of the way there.
bool heading_for(const Summit& summit, const Foothold& here, const Vector& step) {
  constexpr double kNear = 0.05, kLongestStep = 1, kAim = 0.25;
  const double length = step.cwiseAbs().maxCoeff();
  const double miss = (here.u + step - summit.u).cwiseAbs().maxCoeff();
  return here.value <= summit.value && length < kLongestStep &&
         miss < std::max(kNear, kAim * length);
}

}  // namespace

Vector Summit::spread() const {
  Matrix root = curvature;
  root.diagonal().array() += 1e-30;
  if (!factor_upper(root.data(), u.size())) return Vector::Constant(u.size(), INFINITY);
  return invert_upper(root).rowwise().norm();
}

std::optional<Summit> climb(const Terrain& terrain, const Vector& start, double tolerance,
                            const std::vector<Summit>& known) {
  const auto inside = [&](const Vector& u) -> Vector {
    return u.cwiseMax(terrain.lower).cwiseMin(terrain.upper);
  };
  Summit here;
  here.u = inside(start);
  if (!terrain.value(here) || !terrain.slope(here)) return std::nullopt;
  std::deque<Secant> secants;
  double limit = kMaxStep;
  for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
    Matrix curvature = corrected(here.curvature, secants);
    Vector gradient = here.gradient;
    for (Index i = 0; i < gradient.size(); ++i) {
      if (gradient[i] > 0 ? here.u[i] < terrain.upper[i] : here.u[i] > terrain.lower[i]) continue;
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

    Foothold next;
    bool moved = false;
    for (int attempt = 0; attempt < 12 && !moved; ++attempt) {
      advance_stage();
      next.u = inside(here.u + newton_step(curvature, gradient, limit));
      const double expected = gradient.dot(next.u - here.u);
      const bool evaluated = terrain.value(next);
      const double gain = evaluated ? next.value - here.value : -INFINITY;
      moved = gain > std::max(0.0, 0.05 * expected) && terrain.slope(next);
      if (moved) {
        limit = gain > 0.3 * expected ? std::min(kMaxStep, 4 * limit) : limit;
      } else {
        // The top of the parabola through what is known, within reason.
        const double shrink = expected > gain ? expected / (2 * (expected - gain)) : 0.5;
        limit = (next.u - here.u).cwiseAbs().maxCoeff() * std::clamp(shrink, 0.25, 0.6);
        if (expected > 0 && expected < here.noise) break;
      }
    }
    if (!moved && secants.empty()) {
      here.stationary =
          promise <= std::max({tolerance, 1e-4, 100 * here.noise}) || is_peak(terrain, here);
      break;
    }
    if (!moved) {
      secants.clear();
      limit = kMaxStep;
      continue;
    }
    const double length = (next.u - here.u).cwiseAbs().maxCoeff();
    // A long step that gains nothing is on a plateau, and a tiny one is at a kink.
    here.stationary = next.value - here.value < 1e-5 &&
                      (length > 0.7 || (length < 1e-7 && is_peak(terrain, next)));
    if (length > 0.7) {
      secants.clear();
    } else {
      secants.push_back({next.u - here.u, here.gradient - next.gradient});
      const auto& [step, change] = secants.back();
      const double ratio = step.dot(change) / step.dot(next.curvature * step);
      if (length > kShortestProbe) here.misfit = !(ratio > 1 / kMisfit && ratio < kMisfit);
      if (Index(secants.size()) > here.u.size() + 1) secants.pop_front();
    }
    static_cast<Foothold&>(here) = std::move(next);
    if (here.stationary) break;
  }
  return here;
}

}  // namespace krongp
