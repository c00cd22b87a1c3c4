#include "estimate/roughness.hpp"

#include "estimate/jitter.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Tolerances for xi at each alpha, and for alpha: the first is finer, so that the second is met.
constexpr double kInnerTolerance = 1e-9, kOuterTolerance = 1e-6;

const Parameter& roughness_of(const Problem& problem, Index k) {
  return *problem.design->factors[k].function->roughness;
}

// At its upper bound alpha is the round number that the bound was made from.
double alpha_at(const Parameter& roughness, double v) {
  const double alpha = roughness.transform.to_user(std::min(v, roughness.upper));
  return v >= roughness.upper ? std::round(alpha) : alpha;
}

// The likelihood as a function of alpha, with xi at its best for each.
class ProfileLikelihood {
 public:
  ProfileLikelihood(const Problem& problem, const Shape& factors)
      : problem_(problem), factors_(factors) {}

  Problem at(const Vector& v) const {
    std::vector<Factor> description = problem_.design->description();
    for (Index i = 0; i < v.size(); ++i)
      description[factors_[i]].kernel.alpha = alpha_at(roughness_of(problem_, factors_[i]), v[i]);
    Problem changed = problem_;
    changed.set_factors(std::move(description));
    return changed;
  }

  bool value(Iterate& point) {
    Density density(at(point.u));
    std::vector<Maximum> maxima;
    if (best.u.size() > 0)
      maxima = maximise_likelihood(density, kInnerTolerance, {best.u}, Starts::hints);
    if (maxima.empty()) maxima = maximise_likelihood(density, kInnerTolerance, {});
    if (maxima.empty()) return false;
    latest_ = maxima[0];
    point.value = latest_.value;
    point.noise = 10 * latest_.noise;
    return true;
  }

  // At the best xi the profile's gradient is the partial one. Its curvature is the partial one
  // less what xi can absorb, which the change in xi's score tells.
  bool slope(Iterate& point) {
    constexpr double kStep = 0.01;
    // The first keeps a level direction from being singular. The second is the share of a curvature
    // that is kept, however much of it the ranges seem to take up.
    constexpr double kRidge = 1e-6, kLeastKept = 0.01;
    const Index count = point.u.size(), inner = latest_.u.size();
    Matrix root = latest_.curvature + kRidge * Matrix::Identity(inner, inner);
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
        const auto likelihood = MarginalLikelihood::restricted(moved);
        if (!make_evaluator(moved)->evaluate(latest_.u.data(), likelihood.scoring(), there))
          return false;
        values[side] = likelihood.value(there);
        coupling += sign / (2 * kStep) * likelihood.gradient(there);
      }
      if (invertible) solve_lower(root.data(), inner, coupling.data());
      const double partial = std::abs(2 * point.value - values[0] - values[1]) / (kStep * kStep);
      point.gradient[i] = (values[1] - values[0]) / (2 * kStep);
      point.curvature(i, i) = std::max(partial - coupling.squaredNorm(), kLeastKept * partial);
    }
    best = latest_;
    return point.gradient.allFinite() && point.curvature.allFinite();
  }

  Maximum best;  // in xi, at the last alpha that the climb accepted

 private:
  Problem problem_;
  const Shape& factors_;
  Maximum latest_;
};

}  // namespace

Roughness estimate_roughness(const Problem& problem) {
  const bool estimated = problem.design->factors[0].factor.kernel.estimate_alpha;
  require(!problem.design->field || estimated,
          "a field has one roughness for all its axes; give MaternField the alpha \"estimate\" "
          "instead");
  if (problem.design->field) return {problem, {}, true, {}};
  Shape factors;
  for (Index k = 0; k < problem.design->rank(); ++k) {
    if (problem.design->factors[k].function->roughness) factors.push_back(k);
  }
  for (Index i = 0; factors.empty() && i < problem.parameters->size(); ++i) {
    if ((*problem.parameters)[i].kind == Parameter::Kind::shape) return {problem, {}, true, {}};
  }
  require(!factors.empty(),
          "this kernel has no single roughness to estimate, being spherical, a sum or a product; "
          "use another family, or give each family the alpha \"estimate\"");
  require(!problem.imputes(),
          "roughness=True needs exact densities, which imputed cells do not give; give the kernel "
          "the alpha \"estimate\" instead");
  const Index count = Index(factors.size());
  ObjectiveFunction objective{{}, {}, Vector(count), Vector(count)};
  Vector start(count);
  for (Index i = 0; i < count; ++i) {
    const Parameter& roughness = roughness_of(problem, factors[i]);
    objective.lower[i] = roughness.lower;
    objective.upper[i] = roughness.upper;
    start[i] = roughness.smooth_start;
  }
  begin_stage("estimating roughness");
  Roughness out{problem, {}, false, {}};
  Vector reached = start;
  settle_jitter(problem, out.warnings, [&](const Problem& candidate, const Vector&) -> Attempt {
    ProfileLikelihood profile(candidate, factors);
    objective.value = [&](Iterate& point) { return profile.value(point); };
    objective.slope = [&](Iterate& point) { return profile.slope(point); };
    const auto maximum = local_maximum(objective, reached, kOuterTolerance);
    if (!maximum) return {};
    reached = maximum->u;
    out.problem = profile.at(reached);
    out.u = profile.best.u;
    out.converged = maximum->stationary;
    Density density(out.problem);
    State state(out.problem);
    state.u = out.u;
    return {out.u, density.likelihood(state) &&
                       trusted(density, state, false, true, margin_for(problem, candidate))};
  });
  return out;
}

}  // namespace krongp
