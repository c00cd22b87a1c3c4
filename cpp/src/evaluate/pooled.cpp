#include "evaluate/pooled.hpp"

#include "support/session.hpp"

namespace krongp {
namespace {

// With S^2 the geometric mean of theirs, the likelihood's formula gives the mean of their
// logarithms.
class PooledEvaluator : public Evaluator {
 public:
  explicit PooledEvaluator(const Problem& problem)
      : completions_(problem.completions), one_(make_evaluator(completions_->front())) {}

  bool evaluate(const double* u, const Request& request, Evaluation& out) override {
    if (!request.data) return one_->evaluate(u, request, out);
    const bool by_output = completions_->front().outputs != nullptr;
    const double share = 1 / double(completions_->size());
    Vector logs = Vector::Zero(completions_->front().width()),
           quadratic = Vector::Zero(out.quadratic.size()), gradient = quadratic;
    for (const Problem& each : *completions_) {
      checkpoint();
      one_->replace_response(each);
      if (!one_->evaluate(u, request, out)) return false;
      for (Index j = 0; j < logs.size(); ++j)
        logs[j] += share * std::log(by_output ? out.output_s2[j] : out.s2);
      if (request.score) quadratic += share / out.s2 * out.quadratic;
      if (request.gradient_of) gradient += share * out.gradient;
    }
    for (Index j = 0; j < logs.size(); ++j)
      (by_output ? out.output_s2[j] : out.s2) = std::exp(logs[j]);
    out.quadratic = out.s2 * quadratic, out.gradient = gradient;
    return true;
  }

  void replace_response(const Problem& problem) override { completions_ = problem.completions; }

 private:
  std::shared_ptr<const std::vector<Problem>> completions_;
  std::unique_ptr<Evaluator> one_;
};

}  // namespace

std::unique_ptr<Evaluator> make_pooled_evaluator(const Problem& problem) {
  return std::make_unique<PooledEvaluator>(problem);
}

}  // namespace krongp
