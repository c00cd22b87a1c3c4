// Problem: the paths for its missing cells.
#include "model/problem.hpp"

namespace krongp {

void Problem::choose_hole_path() {
  if (missing->size() == 0) return;
  if (wanted_path != Missing::impute && take_exact_path()) return;
  require(wanted_path != Missing::exact, "y has ", missing->size(),
          " missing cells but the limit of the exact path is ", kMaxMissingCells,
          ", or as many in a mask that repeats along other axes; leave missing automatic, which "
          "imputes them");
  hole_path = HolePath::iterated;
}

bool Problem::take_exact_path() {
  // With fewer holes there is nothing to gain. The copies' matrices may take the second number, and
  // an axis of up to the third is quickly dense.
  constexpr Index kFewHoles = 200;
  constexpr double kMostNumbers = 2.5e8;
  constexpr Index kQuicklyDense = 4000;
  const RepeatedMask* mask = missing->repeated.get();
  const double m = mask ? double(mask->pattern.size()) : INFINITY;
  bool repeats =
      missing->size() > kFewHoles && m <= kMaxMissingCells &&
      (!(has_nugget() || design->field) || m * m * double(mask->copies()) <= kMostNumbers);
  // That path has no series along a long axis. It can whiten by a recursion, but not diagonalise by
  // one.
  const bool quickly_dense = may_give_way(kQuicklyDense);
  for (const auto& each : design->solvers)
    repeats &= quickly_dense || !each->structured() || !(has_nugget() || each->slows_with_range());
  if (!repeats && missing->size() > kMaxMissingCells) return false;
  if (repeats && quickly_dense) *this = densely();
  hole_path = repeats ? HolePath::repeated : HolePath::factored;
  if (repeats) long_factor = -1;
  return true;
}

std::optional<Problem> Problem::exactly() const {
  Problem result = *this;
  if (imputes() && !result.take_exact_path()) return {};
  return result;
}

Problem Problem::imputing() const {
  Problem result = *this;
  result.wanted_path = Missing::impute, result.long_factor = design->long_factor;
  if (missing->size() > 0) result.hole_path = HolePath::iterated;
  return result;
}

bool Problem::prefers_imputing(double evaluations, double solves) const {
  // Exactness is worth half a minute's flops, and twice the time.
  constexpr double kAffordable = 5e11, kWorth = 2;
  if (imputes() || wanted_path == Missing::exact || missing->size() == 0) return imputes();
  return evaluations * cost() >
         std::max(kAffordable, kWorth * solves * double(width()) * solve_cost());
}

Problem Problem::completed(const Matrix& fills) const {
  Problem result = *this;
  result.missing = std::make_shared<MissingCells>();
  result.approximate_prior = result.complete_prior = false;
  result.hole_path = HolePath::factored, result.long_factor = design->long_factor;
  result.preconditioner.reset();
  const auto data = std::make_shared<Response>(*response);
  if (fills.size() > 0 && !outputs) data->residual(missing->cells) = fills.row(0).transpose();
  if (fills.size() > 0 && outputs) {
    const auto all = std::make_shared<Outputs>(*outputs);
    for (Index j = 0; j < all->size(); ++j)
      as_vector(&all->residuals(j, 0), design->size)(missing->cells) = fills.row(j).transpose();
    result.outputs = all;
    *data = Response(result, *all);
  } else if (result.complete()) {
    data->fold(*design);
  }
  result.response = data;
  return result;
}

bool Problem::has_many_holes() const {
  constexpr double kSmallShare = 0.25;
  if (hole_path != HolePath::factored) return repeated_information_cost() > 0;
  return missing->size() > kManyHoles &&
         double(missing->size()) < kSmallShare * double(design->size);
}

Problem Problem::with_approximate_prior() const {
  Problem result = *this;
  result.approximate_prior = has_many_holes() && !complete_prior;
  return result;
}

}  // namespace krongp
