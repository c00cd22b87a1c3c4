#include "estimate/scouting.hpp"

#include "estimate/quasi_newton.hpp"
#include "estimate/starts.hpp"

namespace krongp {
namespace {

// A climb ends at gains of this size.
constexpr double kScoutTolerance = 1e-3;
// The flops of all the climbs, which take about half a second; and the fewest climbs, which are
// made if one gradient for each of them takes no more than the second number of flops.
constexpr double kScoutFlops = 5e9, kLeastScoutFlops = 3e8;
constexpr Index kFewestClimbs = 2, kUsualClimbs = 12, kMostClimbs = 100;

}  // namespace

std::vector<Maximum> scout(Density& density, bool with_prior, const std::vector<Vector>& hints,
                           Starts starts) {
  const Problem& problem = density.problem;
  Problem standing_in = problem;
  if (information_for(problem.prior) != Information::none)
    standing_in.prior = Prior::jointly_robust;
  const ExplicitPrior prior(standing_in);
  const auto likelihood = with_prior ? MarginalLikelihood::of_posterior(problem)
                                     : MarginalLikelihood::restricted(problem);
  Evaluation at(problem);
  double flops = 0;
  ObjectiveFunction objective = bounded_by(*problem.parameters);
  objective.terms = problem.output_count();
  objective.value = [&](Iterate& point) {
    flops += problem.gradient_cost();
    if (!density.evaluator->evaluate(point.u.data(), {Information::none, true, false, &likelihood},
                                     at))
      return false;
    point.gradient = at.gradient;
    if (!set_value(problem, at, likelihood, point)) return false;
    if (!with_prior) return true;
    point.value += prior(point.u.data());
    prior.add_gradient(point.u, point.gradient);
    return std::isfinite(point.value) && point.gradient.allFinite();
  };

  std::vector<Vector> points = hints;
  if (starts != Starts::hints) {
    for (Vector& point : starting_points(density, kMostClimbs)) points.push_back(std::move(point));
  }
  const Index least = starts == Starts::few
                          ? kFewestClimbs
                          : std::clamp(Index(kLeastScoutFlops / problem.gradient_cost()),
                                       kFewestClimbs, kUsualClimbs);
  std::vector<Maximum> tops;
  for (Index next = 0, climbs = 0; next < Index(points.size()); ++next) {
    const Index own = next - Index(hints.size());
    Vector start = points[next];
    // Once there are several tops, every other start is the highest with some coordinates moved.
    if (tops.size() > 1 && own >= kAlikeStarts && own % 2) {
      const Index every = std::max<Index>(kAlikeStarts, start.size() / kAlikeStarts);
      for (Index i = 0; i < start.size(); ++i) {
        if ((i + own / 2) % every) start[i] = tops[0].u[i];
      }
    }
    const std::optional<Iterate> top = quasi_newton(objective, start, kScoutTolerance);
    if (!top) continue;
    record(objective, Maximum{*top}, tops);
    climbs += own >= 0;
    if (climbs >= least &&
        (starts == Starts::few || flops > kScoutFlops || tops[0].arrivals >= kUsualClimbs))
      break;
  }
  return tops;
}

}  // namespace krongp
