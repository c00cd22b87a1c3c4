#include "estimate/filled_grid.hpp"

#include "estimate/starts.hpp"
#include "evaluate/conditioned.hpp"
#include "evaluate/switching.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Below this many flops an evaluation, the exact search takes under a second.
constexpr double kDearEvaluation = 2e8;
// The filled grid's maxima are only starts.
constexpr double kImputedTolerance = 0.1;

}  // namespace

bool repays_filling(const Problem& problem) {
  const Index holes = problem.missing->size();
  return (problem.hole_path == HolePath::repeated ||
          (holes > kManyHoles && 2 * holes < problem.design->size)) &&
         problem.cost() > kDearEvaluation;
}

std::optional<Problem> filled_grid(const Problem& problem, const Vector& u) {
  if (problem.course(u.data()) == Problem::Course::give_up) return {};
  const Problem quickest = quickest_at(problem, u);
  const Conditioned state(quickest, u.data(), Detail::values);
  if (!state.valid) return {};
  Matrix fills(problem.width(), problem.missing->size());
  for (Index j = 0; j < fills.rows(); ++j) {
    checkpoint();
    Vector about_mean = problem.outputs ? Vector(problem.outputs->residuals.row(j).transpose())
                                        : problem.response->residual;
    problem.mean->subtract(state.solve(about_mean).theta, about_mean);
    fills.row(j) = -state.holes->excess(about_mean).transpose();
  }
  if (!fills.allFinite()) return {};
  return problem.completed(fills);
}

std::vector<Maximum> maximise_by_filling(Density& density, double tolerance,
                                         const std::vector<Vector>& hints, Starts starts) {
  const Problem& problem = density.problem;
  std::optional<Problem> full;
  if (repays_filling(problem))
    full = filled_grid(problem, hints.empty() ? starting_points(density, 0)[0] : hints[0]);
  std::vector<Maximum> maxima;
  if (full) {
    Density quick(*full);
    maxima = maximise_likelihood(quick, kImputedTolerance, hints, starts);
    // The filled cells favour the point that they were predicted from, so the margin is wide.
    const double margin = double(problem.missing->size());
    std::vector<Vector> tops;
    for (const Maximum& top : maxima) {
      if (top.value > maxima[0].value - margin && Index(tops.size()) < kAlikeStarts)
        tops.push_back(top.u);
    }
    maxima = maximise_likelihood(density, tolerance, tops, Starts::hints);
  }
  return maxima.empty() ? maximise_likelihood(density, tolerance, hints, starts) : maxima;
}

}  // namespace krongp
