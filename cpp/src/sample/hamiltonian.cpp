#include "sample/hamiltonian.hpp"

namespace krongp {
namespace {

// Steps and durations vary within these factors, so that no trajectory keeps returning to its
// start.
constexpr double kLeastJitter = 0.7, kMostJitter = 1.3, kLeastDuration = 0.4, kMostDuration = 1.3;
// This share of the trajectories takes steps this much shorter, which free a chain from a stiff
// spot.
constexpr double kCautiousShare = 0.05, kCaution = 0.25;
// And this share lasts this many times as long, to travel along what is not normal.
constexpr double kLongShare = 0.15, kLonger = 2.5;
// A trajectory's cost is bounded, whatever warm-up has found.
constexpr Index kMostLeaps = 64;
// A trajectory has diverged once its energies span this much. The rule is the same in reverse.
constexpr double kDivergence = 100;
// With several regions, the share of the steps that first try a jump.
constexpr double kJumpShare = 0.5;

}  // namespace

HamiltonianMoves::HamiltonianMoves(const Problem& problem, std::vector<Dynamics> each_region)
    : regions(std::move(each_region)) {
  if (information_for(problem.prior) == Information::none) prior_.emplace(problem);
}

double HamiltonianMoves::log_membership(Index k, const Vector& u, Vector& work) const {
  if (regions.size() == 1) return 0;
  const double own = regions[k].log_height(u, work);
  double sum = 0;
  for (const Dynamics& region : regions) sum += std::exp(region.log_height(u, work) - own);
  return -std::log(sum);
}

Index HamiltonianMoves::likeliest_region(const Vector& u, Vector& work) const {
  Index best = 0;
  for (Index k = 1; k < Index(regions.size()); ++k) {
    if (regions[k].log_height(u, work) > regions[best].log_height(u, work)) best = k;
  }
  return best;
}

Index HamiltonianMoves::draw_region(Walker& walker) const {
  return walker.random.index(Index(regions.size()), [&](Index k) {
    return std::exp(log_membership(k, walker.current->u, walker.phase.work));
  });
}

HamiltonianMoves::Outcome HamiltonianMoves::make(Walker& walker, Density& density,
                                                 const double* steps) const {
  walker.phase.resize(walker.current->u.size());
  const bool jumped =
      regions.size() > 1 && walker.random.uniform() < kJumpShare && jump(walker, density);
  const Index k = draw_region(walker);
  Outcome outcome = trajectory(k, steps ? steps[k] : regions[k].step, walker, density);
  outcome.moved |= jumped;
  return outcome;
}

// To the point of another region that has the same z.
bool HamiltonianMoves::jump(Walker& walker, Density& density) const {
  const State &from = *walker.current, &to = *walker.proposal;
  Vector &x = walker.phase.x, &work = walker.phase.work;
  const Index here = draw_region(walker), others = Index(regions.size()) - 1;
  const Index there = (here + 1 + Index(walker.random.uniform() * double(others))) % (others + 1);
  regions[here].warp.from_parameters(from.u, work);
  double volumes = -regions[here].log_volume(work);
  regions[here].whiten(work);
  regions[there].colour(work, x);
  volumes += regions[there].log_volume(x);
  regions[there].warp.to_parameters(x, walker.proposal->u);
  const Tally before = walker.tally;
  const bool moved = walker.consider(density, [&] {
    return to.log_density() - from.log_density() + volumes + log_membership(there, to.u, work) -
           log_membership(here, from.u, work);
  });
  walker.tally.proposed = before.proposed, walker.tally.accepted = before.accepted;
  return moved;
}

HamiltonianMoves::Outcome HamiltonianMoves::trajectory(Index k, double step, Walker& walker,
                                                       Density& density) const {
  const Dynamics& dynamics = regions[k];
  const State& from = *walker.current;
  State& to = *walker.proposal;
  Phase& phase = walker.phase;
  Random& random = walker.random;
  step *= kLeastJitter + (kMostJitter - kLeastJitter) * random.uniform();
  double share = kLeastDuration + (kMostDuration - kLeastDuration) * random.uniform();
  if (random.uniform() < kLongShare) share *= kLonger;
  const Index leaps =
      Index(std::clamp(std::round(dynamics.duration * share / step), 1.0, double(kMostLeaps)));
  if (random.uniform() < kCautiousShare) step *= kCaution;
  for (double& value : phase.momentum) value = random.normal();

  Outcome outcome{false, k};
  const auto give_up = [&](Index& count) {
    ++count, ++walker.tally.proposed, ++walker.tally.attempts;
    return outcome;
  };
  const auto evaluate = [&] {
    ++walker.tally.evaluations;
    if (density.problem.gradient_cost() > kParallelFlops) checkpoint();
    return to.u.cwiseAbs().maxCoeff() < kLargestExponent && density.gradient(to) &&
           to.rounding.typical <= walker.ceiling;
  };
  if (!phase.has_gradient) {
    to.u = from.u;
    if (!evaluate()) return give_up(walker.tally.failed);
    phase.gradient = to.at.gradient;
    phase.has_gradient = true;
  }
  // Sets the force on z, and returns the potential energy.
  const auto potential = [&](const State& state, const Vector& gradient) {
    const double added =
        dynamics.complete(state.u, phase.x, prior(), phase.slope = gradient, phase.work);
    dynamics.colour(phase.slope, phase.force);
    return -state.log_likelihood - added;
  };
  const auto kinetic = [&] { return phase.momentum.squaredNorm() / 2; };
  dynamics.warp.from_parameters(from.u, phase.x);
  const double first = potential(from, phase.gradient) + kinetic();
  double rest = kinetic() - dynamics.warp.log_jacobian(phase.x);  // of the exact log ratio
  double energy = first, lowest = first, highest = first;
  for (Index leap = 0; leap < leaps; ++leap) {
    phase.momentum += step / 2 * phase.force;
    dynamics.colour(phase.momentum, phase.work);
    phase.x += step * phase.work;
    dynamics.warp.to_parameters(phase.x, to.u);
    if (!evaluate()) return give_up(walker.tally.failed);
    energy = potential(to, to.at.gradient);
    phase.momentum += step / 2 * phase.force;
    energy += kinetic();
    lowest = std::min(lowest, energy), highest = std::max(highest, energy);
    if (std::isfinite(energy) && highest - lowest <= kDivergence) continue;
    // Steps that fail in another region say nothing against the dynamics of this one.
    Index strayed = 0;
    return give_up(likeliest_region(to.u, phase.work) == k ? walker.tally.divergent : strayed);
  }
  outcome.acceptance = std::exp(std::min(0.0, first - energy));
  rest += dynamics.warp.log_jacobian(phase.x) - kinetic();
  phase.slope = to.at.gradient;
  outcome.moved = walker.consider(density, [&] {
    return to.log_density() - from.log_density() + rest + log_membership(k, to.u, phase.work) -
           log_membership(k, from.u, phase.work);
  });
  if (outcome.moved) phase.gradient.swap(phase.slope), phase.has_gradient = true;
  return outcome;
}

// Independent proposals do well on few parameters, and on more while the posterior is so narrow
// that it is nearly normal. A field's longest scale has a long tail, which its mode does not show,
// and on a complete grid its gradient is cheap.
bool prefers_hamiltonian(const Start& start) {
  constexpr Index kFew = 4;
  constexpr double kSkewBudget = 1.5;
  const Mode& mode = start.modes[0];
  const Problem& problem = start.search.problem;
  const bool tailed = problem.design->field && problem.missing->size() == 0 &&
                      problem.design->factors[0].factor.kernel.scales > 1;
  return mode.u.size() > kFew && (tailed || mode.shape.covariance().trace() > kSkewBudget);
}

void sample_hamiltonian(const Start& start, const SampleOptions& options, Draws& draws) {
  const Index warmup =
      Index(options.warmup.value_or(hamiltonian_warmup(start.search.problem, draws.chains)));
  Walkers walkers(start, draws.chains, options.seed, Origin::every_mode);
  const HamiltonianMoves moves = tune_dynamics(start, warmup, !options.warmup, walkers);
  walkers.sample(
      draws, [&](Walker& walker, Density& density) { return moves.make(walker, density).moved; });
}

}  // namespace krongp
