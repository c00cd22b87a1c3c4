#include "estimate/roughness.hpp"

#include "estimate/jitter.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// An unconstrained coordinate for alpha. Near 2 the power exponential's likelihood is smooth in
// log(2 - alpha), so its logit scale ends just past 2.
struct Scale {
  static constexpr double kEnd = 2 + 1e-9;

  explicit Scale(Family family)
      : logit(family == Family::power_exponential),
        largest(logit                      ? 2
                : family == Family::matern ? 20
                                           : 100) {}

  double coordinate(double alpha) const { return std::log(logit ? alpha / (kEnd - alpha) : alpha); }
  double alpha(double v) const {
    return v >= coordinate(largest) ? largest : logit ? kEnd / (1 + std::exp(-v)) : std::exp(v);
  }

  bool logit;
  double smallest = 0.05, largest;
};

// The likelihood as a function of alpha, with xi at its best for each.
class Profiled {
 public:
  Profiled(const Problem& problem, const Shape& factors) : problem_(problem), factors_(factors) {}

  Problem at(const Vector& v) const {
    std::vector<Factor> description = problem_.design->description();
    for (Index i = 0; i < v.size(); ++i) {
      Kernel& kernel = description[factors_[i]].kernel;
      kernel.alpha = Scale(kernel.family).alpha(v[i]);
    }
    Problem changed = problem_;
    changed.rates.resize(0);  // They belong to the old kernels.
    changed.precision_rate = 0;
    changed.design = std::make_shared<Design>(std::move(description));
    return changed;
  }

  bool value(Foothold& point) {
    Density density(at(point.u));
    std::vector<Summit> summits;
    if (best.u.size() > 0) summits = maximise_likelihood(density, 1e-9, {best.u}, true);
    if (summits.empty()) summits = maximise_likelihood(density, 1e-9, {});
    if (summits.empty()) return false;
    latest_ = summits[0];
    point.value = latest_.value;
    point.noise = 10 * latest_.noise;
    return true;
  }

  // At the best xi the profile's gradient is the partial one. Its curvature is the partial one
  // less what xi can absorb, which the change in xi's score tells.
  bool slope(Foothold& point) {
    constexpr double kStep = 0.01;
    const Index count = point.u.size(), inner = latest_.u.size();
    Matrix root = latest_.curvature + 1e-6 * Matrix::Identity(inner, inner);
    const bool invertible = factor_upper(root.data(), inner);
    point.gradient.resize(count);
    point.curvature.setZero(count, count);
    for (Index i = 0; i < count; ++i) {
      double values[2];
      Vector coupling = Vector::Zero(inner);
      for (int side : {0, 1}) {
        const double sign = 2 * side - 1;
        const Problem moved = at(point.u + sign * kStep * Vector::Unit(count, i));
        Evaluation there(moved);
        if (!make_evaluator(moved)->evaluate(latest_.u.data(),
                                             {Information::restricted, true, true}, there)) {
          return false;
        }
        values[side] = profile_likelihood(moved, there);
        coupling += sign / (4 * kStep) *
                    (double(moved.freedom()) / there.s2 * there.quadratic - there.trace);
      }
      if (invertible) solve_lower(root.data(), inner, coupling.data());
      const double partial = std::abs(2 * point.value - values[0] - values[1]) / (kStep * kStep);
      point.gradient[i] = (values[1] - values[0]) / (2 * kStep);
      point.curvature(i, i) = std::max(partial - coupling.squaredNorm(), partial / 100);
    }
    best = latest_;
    return point.gradient.allFinite() && point.curvature.allFinite();
  }

  Summit best;  // in xi, at the last alpha that the climb accepted

 private:
  Problem problem_;
  const Shape& factors_;
  Summit latest_;
};

}  // namespace

Roughness estimate_roughness(const Problem& problem) {
  Shape factors;
  for (Index k = 0; k < problem.design->rank(); ++k) {
    if (problem.design->factors[k].factor.kernel.family != Family::spherical) factors.push_back(k);
  }
  require(!factors.empty(),
          "the spherical kernel has no roughness to estimate; use another family");
  const Index count = Index(factors.size());
  Terrain terrain{{}, {}, Vector(count), Vector(count)};
  Vector start(count);
  for (Index i = 0; i < count; ++i) {
    const Kernel& kernel = problem.design->factors[factors[i]].factor.kernel;
    const Scale scale(kernel.family);
    terrain.lower[i] = scale.coordinate(scale.smallest);
    terrain.upper[i] = scale.coordinate(scale.largest);
    start[i] = scale.coordinate(scale.logit ? std::min(kernel.alpha, 1.9) : kernel.alpha);
  }
  begin_stage("estimating roughness");
  Roughness out{problem, {}, false, {}};
  Vector reached = start;
  settle_jitter(problem, out.warnings, [&](const Problem& candidate, const Vector&) -> Attempt {
    Profiled profiled(candidate, factors);
    terrain.value = [&](Foothold& point) { return profiled.value(point); };
    terrain.slope = [&](Foothold& point) { return profiled.slope(point); };
    const auto summit = climb(terrain, reached, 1e-6);
    if (!summit) return {};
    reached = summit->u;
    out.problem = profiled.at(reached);
    out.u = profiled.best.u;
    out.converged = summit->stationary;
    Density density(out.problem);
    State state(out.problem);
    state.u = out.u;
    return {out.u, density.likelihood(state) &&
                       trusted(density, state, false, true, margin_for(problem, candidate))};
  });
  return out;
}

}  // namespace krongp
