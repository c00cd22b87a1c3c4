// The Hamiltonian sampler's warm-up.
#include <deque>
#include <utility>

#include "sample/hamiltonian.hpp"

namespace krongp {
namespace {

// Where each round of the warm-up ends, as a share of it. The dynamics are refitted after all but
// the last, which settles the step size.
constexpr double kRoundEnds[] = {0.1, 0.25, 0.5, 0.85, 1};
// The step size aims at this chance of acceptance. It is above the usual one, since the exact
// density at a trajectory's end costs as much as several steps.
constexpr double kWantedFidelity = 0.85;
// Modes share a region unless the log density falls this far below both on the way between.
constexpr double kDeepValley = 3;
// A round keeps about this many probes, however long it is.
constexpr Index kKeptProbes = 3000;

std::vector<Dynamics> regions_of(const Start& start) {
  Density density(start.search.problem);
  State state(start.search.problem);
  const auto linked = [&](const Mode& a, const Mode& b) {
    for (double place : {0.5, 0.25, 0.75}) {
      checkpoint();
      state.u = a.u + place * (b.u - a.u);
      if (!admissible(density, state, start.ceiling) ||
          state.log_density() < std::min(a.peak, b.peak) - kDeepValley)
        return false;
    }
    return true;
  };
  std::vector<Dynamics> regions;
  Shape region_of;
  for (const Mode& mode : start.modes) {
    std::size_t other = 0;
    while (other < region_of.size() && !linked(start.modes[other], mode)) ++other;
    if (other < region_of.size()) {
      regions[region_of.emplace_back(Index(region_of[other]))].weight += mode.share;
    } else {
      region_of.push_back(Index(regions.size()));
      regions.emplace_back(mode);
    }
  }
  return regions;
}

// What the chains have seen, by round.
class History {
 public:
  // Calls look(chain, walker, density, probes) for each chain, and keeps the probes in the chains'
  // order.
  template <class Look>
  void add_round(Index steps, Walkers& walkers, const Look& look) {
    std::vector<std::vector<Probe>> found(walkers.all.size());
    walkers.run(steps, [&](Index chain, Walker& walker, Density& density) {
      look(chain, walker, density, found[chain]);
    });
    std::vector<Probe>& round = rounds_.emplace_back();
    for (auto& own : found) std::move(own.begin(), own.end(), std::back_inserter(round));
    if (rounds_.size() > 2) rounds_.pop_front();
  }

  // Those of the last two rounds that lie in region k.
  std::vector<const Probe*> in_region(const HamiltonianMoves& moves, Index k) const {
    std::vector<const Probe*> probes;
    Vector work(moves.regions[k].mass.rows());
    for (const std::vector<Probe>& round : rounds_) {
      for (const Probe& probe : round) {
        if (moves.likeliest_region(probe.u, work) == k) probes.push_back(&probe);
      }
    }
    return probes;
  }

 private:
  std::deque<std::vector<Probe>> rounds_;
};

// The first surrogates come from the prior at draws of each region's Laplace approximation.
void probe_prior(HamiltonianMoves& moves, Walkers& walkers, History& history) {
  constexpr Index kProbesEach = 4, kSpareProbes = 8;
  const Index size = moves.regions[0].mass.rows();
  const Index count = (kProbesEach * size + kSpareProbes) / Index(walkers.all.size()) + 1;
  history.add_round(count, walkers, [&](Index, Walker& walker, Density& density, auto& probes) {
    State& state = *walker.proposal;
    Vector z(size), x(size);
    for (const Dynamics& region : moves.regions) {
      for (Index i = 0; i < count; ++i, ++walker.tally.evaluations) {
        checkpoint();
        for (double& value : z) value = walker.random.normal();
        region.colour(z, x);
        region.warp.to_parameters(x, state.u);
        if (density.prior(state) && std::isfinite(state.log_prior) &&
            state.rounding.typical <= walker.ceiling)
          probes.push_back({state.u, state.log_prior, {}});
      }
    }
  });
  for (Index k = 0; k < Index(moves.regions.size()); ++k)
    moves.regions[k].refit_surrogate(history.in_region(moves, k));
}

// Each chain adapts its own step sizes by stochastic approximation, and they are then averaged.
void run_trajectories(HamiltonianMoves& moves, Index length, Walkers& walkers, History& history) {
  constexpr double kFirstGain = 2, kGainDelay = 2, kGainDecay = 0.6;
  // In z, a longer step is unstable and a shorter one goes nowhere.
  constexpr double kShortest = 1e-3, kLongest = 1.5;
  const Index chains = Index(walkers.all.size()), count = Index(moves.regions.size());
  const Index stride = 1 + length * chains / kKeptProbes;
  Matrix log_sums = Matrix::Zero(chains, count), weights = log_sums;
  history.add_round(
      length, walkers, [&](Index chain, Walker& walker, Density& density, auto& probes) {
        std::vector<double> steps, uses(count);
        for (const Dynamics& region : moves.regions) steps.push_back(region.step);
        walkers.repeat(length, [&](Index done) {
          const auto [moved, k, fidelity] = moves.make(walker, density, steps.data());
          const double gain = kFirstGain / std::pow(kGainDelay + ++uses[k], kGainDecay);
          steps[k] = std::clamp(steps[k] * std::exp(gain * (fidelity - kWantedFidelity)), kShortest,
                                kLongest);
          log_sums(chain, k) += uses[k] * std::log(steps[k]), weights(chain, k) += uses[k];
          if (done % stride != 0 || !walker.phase.has_gradient) return;
          probes.push_back({walker.current->u, walker.current->log_prior, walker.phase.gradient});
          // An end that the surrogate alone had rejected tells the most about it.
          const State& end = *walker.proposal;
          if (!moved && fidelity > 0.1 && std::isfinite(end.log_prior) &&
              end.rounding.typical <= walker.ceiling)
            probes.push_back({end.u, end.log_prior, {}});
        });
        walker.tally.proposed = walker.tally.accepted = walker.tally.divergent = 0;
      });
  for (Index k = 0; k < count; ++k) {
    const double weight = weights.col(k).sum();
    if (weight > 0) moves.regions[k].step = std::exp(log_sums.col(k).sum() / weight);
  }
}

}  // namespace

Index hamiltonian_warmup(const Problem& problem, Index chains) {
  // Pooled draws, and enough of each chain's own to forget its start.
  constexpr Index kBase = 400, kEachParameter = 40, kEachChain = 100;
  return std::max(kEachChain, (kBase + kEachParameter * problem.parameters->size()) / chains);
}

HamiltonianMoves tune_dynamics(const Start& start, Index steps, Walkers& walkers) {
  HamiltonianMoves moves(start.search.problem, regions_of(start));
  History history;
  begin_stage("warming up", Index(walkers.all.size()) * steps);
  if (!moves.prior()) probe_prior(moves, walkers, history);
  Index done = 0;
  for (double share : kRoundEnds) {
    const Index end = Index(share * double(steps));
    if (end == done) continue;
    run_trajectories(moves, end - std::exchange(done, end), walkers, history);
    if (share == 1) break;
    std::vector<std::vector<const Probe*>> probes;
    for (Index k = 0; k < Index(moves.regions.size()); ++k)
      probes.push_back(history.in_region(moves, k));
    for (std::size_t k = 0; k < probes.size(); ++k) {
      if (Index(probes[k].size()) > 2 * moves.regions[k].mass.rows())
        moves.regions[k].refit(probes[k], moves.prior());
    }
  }
  return moves;
}

}  // namespace krongp
