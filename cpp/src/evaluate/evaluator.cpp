#include "evaluate/evaluator.hpp"

#include "evaluate/conditioned.hpp"
#include "evaluate/field_evaluator.hpp"
#include "evaluate/likelihood.hpp"
#include "evaluate/outputs_evaluator.hpp"
#include "evaluate/repeats.hpp"
#include "evaluate/separable.hpp"
#include "evaluate/spectral.hpp"
#include "evaluate/switching.hpp"

namespace krongp {
namespace {

// For missing cells, covariates, or a nugget beside a long axis.
class GeneralEvaluator : public Evaluator {
 public:
  explicit GeneralEvaluator(const Problem& problem) : problem_(problem) {}

  bool evaluate(const double* u, const Request& request, Evaluation& out) override {
    const bool informed = request.information != Information::none;
    const bool slopes =
        informed || (request.gradient_of && Conditioned::gradient_needs_slopes(problem_));
    const auto point = as_vector(u, problem_.parameters->size());
    if (!state_ || point != point_ || (slopes && !state_->covariance.has_slopes())) {
      state_.reset();
      terms_.reset();
      point_ = point;
      state_ = std::make_unique<Conditioned>(problem_, u, slopes ? Detail::slopes : Detail::values);
    }
    if (!state_->valid) return false;
    state_->describe(out);
    if (informed && problem_.imputes()) {
      state_->sampled_information(out);
    } else if (informed) {
      // A search needs the traces exactly, but its curvature only roughly.
      const bool approximate =
          problem_.approximate_prior || (request.score && problem_.has_many_holes());
      const ExactHoles& holes = state_->exact_holes();
      if (!terms_ && !approximate) terms_ = holes.information_terms();
      HoleTerms rough(point.size());
      if (approximate && request.score) rough.removed = holes.traces();
      state_->information(approximate ? rough : *terms_, request.information, out);
    }
    if (!request.data) return true;
    const Conditioned::Solution solution = state_->solve(problem_.response->residual);
    out.theta = solution.theta;
    out.s2 = solution.residual.squaredNorm();
    Vector moved(request.score ? solution.residual.size() : 0);
    for (Index i = 0; request.score && i < problem_.parameters->size(); ++i) {
      state_->covariance.apply_centred(i, solution.residual, moved);
      out.quadratic[i] = solution.residual.dot(moved) + state_->covariance.means[i] * out.s2;
    }
    if (request.gradient_of) {
      const Matrix row =
          std::sqrt(request.gradient_of->weight(out)) * solution.residual.transpose();
      state_->gradient(u, row, 1, out.gradient);
    }
    return true;
  }

  void replace_response(const Problem& problem) override { problem_.response = problem.response; }

 private:
  Problem problem_;
  Vector point_;
  std::unique_ptr<Conditioned> state_;
  std::optional<HoleTerms> terms_;
};

}  // namespace

Evaluation::Evaluation(const Problem& problem) {
  const Index q = problem.mean->size(), count = problem.parameters->size();
  root.setZero(q, q);
  theta.setZero(q);
  schur.setZero(count, count);
  trace = slope_squares = quadratic = gradient = Vector::Zero(count);
}

void Evaluation::finish_information(const Vector& removed, double freedom) {
  const double share = 1 / freedom;
  for (Index i = 0; i < trace.size(); ++i) {
    trace[i] = freedom * trace[i] - removed[i];
    for (Index j = 0; j <= i; ++j) schur(j, i) = schur(i, j) -= removed[i] * removed[j] * share;
  }
}

Index states_to_keep(const Shape& nodes, Parameters::Run factor, double storage) {
  constexpr double kBudget = 3e7;  // numbers
  double count = 1;
  for (Index i = 0; i < factor.count; ++i) count *= double(nodes[factor.first + i]);
  return count * storage <= kBudget ? Index(count) : 1;
}

std::unique_ptr<Evaluator> make_evaluator(const Problem& problem, Points points) {
  const auto& solvers = problem.design->solvers;
  const bool varies = std::any_of(solvers.begin(), solvers.end(),
                                  [](auto& each) { return each->slows_with_range(); });
  return varies ? make_switching_evaluator(problem, points) : make_fixed_evaluator(problem, points);
}

std::unique_ptr<Evaluator> make_fixed_evaluator(const Problem& problem, Points points) {
  auto evaluator =
      problem.outputs ? make_outputs_evaluator(problem) : make_grid_evaluator(problem, points);
  return problem.observations->weighted() ? with_repeats(problem, std::move(evaluator))
                                          : std::move(evaluator);
}

std::unique_ptr<Evaluator> make_grid_evaluator(const Problem& problem, Points points) {
  if (problem.design->field && problem.missing->size() == 0) return make_field_evaluator(problem);
  // On a grid of nodes, a single factor's eigenvectors serve every value of the nugget.
  const bool shared =
      points == Points::grids && problem.parameters->has_nugget() && problem.long_factor < 0;
  if (SeparableEvaluator::suits(problem) && !shared)
    return std::make_unique<SeparableEvaluator>(problem);
  if (SpectralEvaluator::suits(problem))
    return std::make_unique<SpectralEvaluator>(problem, points);
  return std::make_unique<GeneralEvaluator>(problem);
}

double grid_node_share(const Problem& problem) {
  const Design& design = *problem.design;
  if (!problem.complete() || problem.outputs || problem.long_factor >= 0 || design.field ||
      (design.rank() == 1 && !problem.parameters->has_nugget()))
    return 1;
  // A node costs a last pass over y, with a margin for its share of the others, and a call. With a
  // nugget it passes over the mean instead, and over each factor's slopes.
  constexpr double kMargin = 1.2, kCallFlops = 2e4, kEntryFlops = 40;
  double flops =
      kCallFlops + kMargin * double(design.size) * design.solvers.back()->cost().per_cell;
  for (Index k = 0; problem.has_nugget() && k < design.rank(); ++k) {
    flops += kCallFlops + kEntryFlops * (double(design.size * problem.mean->size()) +
                                         design.solvers[k]->cost().storage);
  }
  return std::min(1.0, flops / problem.cost());
}

}  // namespace krongp
