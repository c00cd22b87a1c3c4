#include "evaluate/repeats.hpp"

#include "evaluate/likelihood.hpp"

namespace krongp {
namespace {

class RepeatsEvaluator : public Evaluator {
 public:
  RepeatsEvaluator(const Problem& problem, std::unique_ptr<Evaluator> on_grid)
      : problem_(problem), on_grid_(std::move(on_grid)), gap_(problem.parameters->size()) {}

  bool evaluate(const double* u, const Request& request, Evaluation& out) override {
    const double tau = problem_.tau(u), d = double(problem_.observations->repeats);
    // The evaluator of outputs adds each one's own.
    const double within = problem_.outputs ? 0 : problem_.response->within / tau;
    Request passed = request;
    MarginalLikelihood shifted{};
    if (request.gradient_of) {
      shifted = *request.gradient_of;
      shifted.rate += within / 2;
      passed.gradient_of = &shifted;
    }
    if (!on_grid_->evaluate(u, passed, out)) return false;
    out.log_det += d * std::log(tau) - problem_.observations->log_weights;
    if (request.data) out.s2 += within;
    if (d > 0 && request.information != Information::none)
      add_information(request.information, d, out);
    const Index nugget = problem_.parameters->nugget();
    if (nugget >= 0 && request.score) out.quadratic[nugget] += within;
    if (nugget >= 0 && request.gradient_of) {
      const double of_data = within > 0 ? request.gradient_of->weight(out) * within : 0;
      out.gradient[nugget] += (of_data - problem_.output_count() * d) / 2;
    }
    return true;
  }

  void replace_response(const Problem& problem) override {
    problem_.response = problem.response, problem_.outputs = problem.outputs;
    on_grid_->replace_response(problem);
  }
  void expect_grid(const Shape& nodes) override { on_grid_->expect_grid(nodes); }

 private:
  // As when two samples are pooled: the Schur complement gains the gap between their means.
  void add_information(Information kind, double d, Evaluation& out) {
    const double all = double(kind == Information::full ? problem_.observed() : problem_.freedom());
    const double share = (all - d) * d / all;
    gap_ = out.trace / (all - d);
    if (const Index nugget = problem_.parameters->nugget(); nugget >= 0)
      gap_[nugget] -= 1, out.trace[nugget] += d;
    for (Index i = 0; i < gap_.size(); ++i) {
      add_scaled(share * gap_[i], gap_.data(), &out.schur(i, 0), gap_.size());
      out.slope_squares[i] += share * gap_[i] * gap_[i];
    }
  }

  Problem problem_;
  std::unique_ptr<Evaluator> on_grid_;
  Vector gap_;
};

}  // namespace

std::unique_ptr<Evaluator> with_repeats(const Problem& problem,
                                        std::unique_ptr<Evaluator> on_grid) {
  return std::make_unique<RepeatsEvaluator>(problem, std::move(on_grid));
}

}  // namespace krongp
