#include "ensemble/climb.hpp"

#include "estimate/multistart.hpp"
#include "estimate/quasi_newton.hpp"
#include "estimate/starts.hpp"

namespace krongp {
namespace {

// A climb ends at gains of this size, for each output.
constexpr double kGain = 1e-3;
// What is left beside principal components is rounding if it is below this size.
constexpr double kNothingLeft = 1e-8;
// A bend's prior is normal with this sd, so that ends of an input seldom differ more than
// twentyfold in how fast things change. Outputs are alike, and against it they count as no more
// than the second number.
constexpr double kBendSd = 1.5, kIndependentOutputs = 3;

ObjectiveFunction bounded(const Problem& problem) {
  ObjectiveFunction objective = bounded_by(*problem.parameters);
  objective.terms = problem.output_count();
  objective.lower[problem.parameters->nugget()] = std::log(kLeastEmulatorNugget);
  return objective;
}

// Sets the value and the gradient at a point of the problem's own parameters.
bool set_posterior(const Problem& problem, Evaluator& evaluator, Evaluation& at, Iterate& point,
                   bool pooled, std::vector<Matrix>* in_matrices = nullptr) {
  auto likelihood = MarginalLikelihood::of_posterior(problem);
  Vector rates;  // that bring each output's S^2 to their mean
  if (pooled) {
    if (!evaluator.evaluate(point.u.data(), {}, at)) return false;
    rates = (at.output_s2.sum() / likelihood.count - at.output_s2.array()) / 2;
    likelihood.output_rates = &rates;
  }
  if (!evaluator.evaluate(point.u.data(),
                          {Information::none, true, false, &likelihood, in_matrices}, at))
    return false;
  point.gradient = at.gradient;
  if (!set_value(problem, at, likelihood, point)) return false;
  const ExplicitPrior prior(problem);
  point.value += prior(point.u.data()) - point.u.sum();
  prior.add_gradient(point.u, point.gradient);
  point.gradient.array() -= 1;
  return std::isfinite(point.value) && point.gradient.allFinite();
}

// The likelihood's derivatives in the bends, from twice those in each factor's matrix.
Vector gradient_in_bends(const Problem& problem, const Ensemble& runs, const InputWarp& warp,
                         const Vector& u, std::vector<Matrix>& in_matrices) {
  Vector gradient = Vector::Zero(warp.bends.size());
  for (Index k = 0, first = 0; k < problem.design->rank();
       first += Index(runs.factors[k++].columns)) {
    const Correlation& factor = problem.design->factors[k];
    const Index n = factor.size(), columns = Index(factor.factor.columns);
    factor.scale(in_matrices[k]);
    Vector room(factor.room_at_point()), values(n);
    Matrix slopes(columns, n);
    for (Index a = 0; a < n; ++a) {
      factor.at_point(problem.part(k, u.data()), factor.point(a), room.data(), values.data(),
                      slopes.data());
      const double* plain = &runs.factors[k].points[problem.observations->kept[k][a] * columns];
      for (Index c = 0; c < columns; ++c)
        gradient[first + c] +=
            warp.in_bend(first + c, plain[c]) * dot(&slopes(c, 0), &in_matrices[k](a, 0), n);
    }
  }
  return gradient;
}

Problem with_all_outputs(const Ensemble& runs, const Candidate& candidate) {
  Problem problem = candidate.problem(runs);
  problem.set_data({runs.y.data(), std::size_t(runs.y.size())});
  return problem;
}

}  // namespace

Top climb(const Problem& whole, Index climbs, bool pooled) {
  const Problem problem = whole.with_outputs(whole.outputs->spread(kSearchOutputs));
  const Outputs& outputs = *problem.outputs;
  Top best{Vector(problem.parameters->size())};
  for (Index i = 0; i < best.u.size(); ++i) best.u[i] = (*problem.parameters)[i].start(0);
  if (outputs.varying == 0 ||
      outputs.residuals.cwiseAbs().maxCoeff() + outputs.within.maxCoeff() < kNothingLeft)
    return best;

  Density density(problem);
  Evaluation at(problem);
  ObjectiveFunction objective = bounded(problem);
  objective.value = [&](Iterate& point) {
    return set_posterior(problem, *density.evaluator, at, point, pooled);
  };
  double highest = -INFINITY;
  for (const Vector& start : starting_points(density, 0)) {
    const std::optional<Iterate> top = quasi_newton(objective, start, kGain);
    if (top && top->value > highest) {
      highest = top->value;
      best = {top->u,
              (highest - ExplicitPrior(problem)(top->u.data()) + top->u.sum()) / objective.terms};
    }
    if (top && --climbs == 0) break;
  }
  if (!std::isfinite(highest)) throw NumericalError("no start can be evaluated");
  return best;
}

// From the mode without bends, which costs a third as much a step.
InputWarp climb_with_warp(const Ensemble& all, const Candidate& candidate) {
  const Ensemble runs = all.with_outputs(spread_indices(all.y.cols(), kSearchOutputs));
  const Problem plain = with_all_outputs(runs, candidate);
  const Index p = runs.columns(), own = plain.parameters->size();
  ObjectiveFunction objective = bounded(plain);
  Vector start = climb(plain, 1).u;
  for (Vector* each : {&start, &objective.lower, &objective.upper})
    each->conservativeResize(own + p);
  start.tail(p).setZero();
  objective.lower.tail(p).setConstant(-InputWarp::kLargestBend);
  objective.upper.tail(p).setConstant(InputWarp::kLargestBend);
  const double precision =
      std::max(1.0, objective.terms / kIndependentOutputs) / (kBendSd * kBendSd);
  Evaluation at(plain);
  std::vector<Matrix> in_matrices;
  objective.value = [&](Iterate& point) {
    const InputWarp warp{point.u.tail(p)};
    const Problem problem = with_all_outputs(warp.applied(runs), candidate);
    Iterate inner;
    inner.u = point.u.head(own);
    if (!set_posterior(problem, *make_evaluator(problem), at, inner, false, &in_matrices))
      return false;
    point.value = inner.value - precision * warp.bends.squaredNorm() / 2;
    point.noise = inner.noise;
    point.gradient.resize(own + p);
    point.gradient.head(own) = inner.gradient;
    point.gradient.tail(p) =
        gradient_in_bends(problem, runs, warp, inner.u, in_matrices) - precision * warp.bends;
    return point.gradient.allFinite();
  };
  const std::optional<Iterate> top = quasi_newton(objective, start, kGain);
  if (!top) throw NumericalError("no start can be evaluated");
  return {top->u.tail(p)};
}

}  // namespace krongp
