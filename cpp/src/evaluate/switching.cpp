#include "evaluate/switching.hpp"

#include "evaluate/covariance.hpp"
#include "evaluate/rounding.hpp"

namespace krongp {
namespace {

// Up to this many levels, a dense evaluation takes about a second, and is tried if the
// determinant's rounding may be above the second number.
constexpr Index kQuicklyDense = 3000;
constexpr double kDoubtfulRounding = kTrustedRounding / 10;

class SwitchingEvaluator : public Evaluator {
 public:
  SwitchingEvaluator(const Problem& problem, Points points)
      : problem_(problem), points_(points), structured_(make_fixed_evaluator(problem, points)) {}

  bool evaluate(const double* u, const Request& request, Evaluation& out) override {
    const Problem::Course course = problem_.course(u);
    if (course == Problem::Course::give_up) return false;
    const auto settled = [&](bool done) {
      return !problem_.may_give_way(kQuicklyDense) ||
             (done && out.sensitivity.log_det < kDoubtfulRounding);
    };
    if (problem_.tries_cosines(u)) {
      if (!cosine_) cosine_ = make_fixed_evaluator(problem_.in_cosines(), points_);
      if (cosine_->evaluate(u, request, out) && settled(true)) return true;
    }
    if (course == Problem::Course::go_on) {
      const bool done = structured_->evaluate(u, request, out);
      if (settled(done)) return done;
    }
    if (!dense_) dense_ = make_fixed_evaluator(problem_.densely(), points_);
    return dense_->evaluate(u, request, out);
  }

  void replace_response(const Problem& problem) override {
    problem_.response = problem.response, problem_.outputs = problem.outputs;
    structured_->replace_response(problem);
    if (cosine_) cosine_->replace_response(problem_.in_cosines());
    if (dense_) dense_->replace_response(problem_.densely());
  }

  void expect_grid(const Shape& nodes) override {
    if (dense_) dense_->expect_grid(nodes);
  }

 private:
  Problem problem_;
  Points points_;
  std::unique_ptr<Evaluator> structured_, cosine_, dense_;
};

}  // namespace

bool evaluates_in_cosines(const Problem& problem, const Vector& u) {
  return problem.tries_cosines(u.data()) &&
         Covariance(problem.in_cosines(), u.data(), Detail::values).valid;
}

Problem quickest_at(const Problem& problem, const Vector& u) {
  const Problem::Course course = problem.course(u.data());
  if (course == Problem::Course::give_up) throw NumericalError(problem.why_given_up());
  if (evaluates_in_cosines(problem, u)) return problem.in_cosines();
  return course == Problem::Course::give_way ? problem.densely() : problem;
}

std::unique_ptr<Evaluator> make_switching_evaluator(const Problem& problem, Points points) {
  return std::make_unique<SwitchingEvaluator>(problem, points);
}

}  // namespace krongp
