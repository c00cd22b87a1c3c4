// The Hamiltonian sampler's warm-up.
#include <deque>
#include <utility>

#include "sample/hamiltonian.hpp"
#include "sample/regions.hpp"

namespace krongp {
namespace {

// Where each round of the warm-up ends, as a share of it. The dynamics are refitted after each, and
// the rest settles the step size.
constexpr double kRoundEnds[] = {0.1, 0.25, 0.5, 0.85};
// There are up to this many more rounds, while the exact density rejects so many trajectories that
// fewer than the second number are left, or the draws are the third times as wide as expected.
constexpr int kFurtherRounds = 3;
constexpr double kGoodSurrogate = 0.8, kSurprise = 1.5;
// The step size aims at this chance of acceptance. It is above the usual one, since the exact
// density at a trajectory's end costs as much as several steps.
constexpr double kWantedAcceptance = 0.85;
// Regions split only while there are fewer than the first, and once the chains have had the second
// number of rounds to forget their starts.
constexpr Index kMostRegions = 4, kUnsettledRounds = 2;
// A round keeps about this many probes, however long it is.
constexpr Index kKeptProbes = 3000;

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
// Returns the share of the faithful trajectories that the exact density accepted.
double run_trajectories(HamiltonianMoves& moves, Index length, Walkers& walkers, History& history) {
  constexpr double kFirstGain = 2, kGainDelay = 2, kGainDecay = 0.6;
  // A trajectory with less chance than this may have ended far outside the posterior.
  constexpr double kFaithful = 0.1;
  // In z, a longer step is unstable and a shorter one goes nowhere.
  constexpr double kShortest = 1e-3, kLongest = 1.5;
  const Index chains = Index(walkers.all.size()), count = Index(moves.regions.size());
  const Index stride = 1 + length * chains / kKeptProbes;
  Matrix log_sums = Matrix::Zero(chains, count), weights = log_sums;
  Vector faithful = Vector::Zero(chains), accepted = faithful;
  history.add_round(
      length, walkers, [&](Index chain, Walker& walker, Density& density, auto& probes) {
        std::vector<double> steps, uses(count);
        for (const Dynamics& region : moves.regions) steps.push_back(region.step);
        walkers.repeat(length, [&](Index done) {
          const auto [moved, k, acceptance] = moves.make(walker, density, steps.data());
          const double gain = kFirstGain / std::pow(kGainDelay + ++uses[k], kGainDecay);
          steps[k] = std::clamp(steps[k] * std::exp(gain * (acceptance - kWantedAcceptance)),
                                kShortest, kLongest);
          log_sums(chain, k) += uses[k] * std::log(steps[k]), weights(chain, k) += uses[k];
          faithful[chain] += acceptance, accepted[chain] += moved;
          if (done % stride != 0 || !walker.phase.has_gradient) return;
          // A chain that stays put would look like a narrow hump, so a visit counts once.
          if (moved)
            probes.push_back({walker.current->u, walker.current->log_prior, walker.phase.gradient});
          // An end that the surrogate alone had rejected tells the most about it.
          const State& end = *walker.proposal;
          if (!moved && acceptance > kFaithful && std::isfinite(end.log_prior) &&
              end.rounding.typical <= walker.ceiling)
            probes.push_back({end.u, end.log_prior, {}});
        });
        walker.tally.proposed = walker.tally.accepted = walker.tally.divergent = 0;
      });
  for (Index k = 0; k < count; ++k) {
    const double weight = weights.col(k).sum();
    if (weight > 0) moves.regions[k].step = std::exp(log_sums.col(k).sum() / weight);
  }
  return accepted.sum() / faithful.sum();
}

// Returns whether any region has split, or was far wider than expected.
bool refit_regions(HamiltonianMoves& moves, const History& history, bool may_split) {
  std::vector<Dynamics>& regions = moves.regions;
  const Index before = Index(regions.size());
  std::vector<Probes> probes;
  for (Index k = 0; k < before; ++k) probes.push_back(history.in_region(moves, k));
  std::vector<bool> split(kMostRegions + before);
  for (Index k = 0; may_split && k < before && Index(regions.size()) < kMostRegions; ++k) {
    Probes other = split_off(probes[k]);
    if (other.empty()) continue;
    split[k] = split[regions.size()] = true;
    probes.push_back(std::move(other));
    regions.push_back(Dynamics(regions[k]));
  }
  bool changed = Index(regions.size()) > before;
  for (std::size_t k = 0; k < regions.size(); ++k) {
    regions[k].weight = double(probes[k].size() + 1);
    if (Index(probes[k].size()) <= 2 * regions[k].mass.rows()) continue;
    // A half starts from the whole's shape, which a second fit all but forgets.
    if (split[k]) regions[k].refit(probes[k], moves.prior());
    changed |= regions[k].refit(probes[k], moves.prior()) > kSurprise;
  }
  return changed;
}

}  // namespace

Index hamiltonian_warmup(const Problem& problem, Index chains) {
  // Pooled draws, and enough of each chain's own to forget its start.
  constexpr Index kBase = 400, kEachParameter = 40, kEachChain = 100;
  return std::max(kEachChain, (kBase + kEachParameter * problem.parameters->size()) / chains);
}

HamiltonianMoves tune_dynamics(const Start& start, Index steps, bool may_extend, Walkers& walkers) {
  HamiltonianMoves moves(start.search.problem, regions_of(start));
  History history;
  const Index chains = Index(walkers.all.size());
  int rounds = 0;
  // Says whether the dynamics had fitted badly.
  const auto run_round = [&](Index length, bool refitting) {
    if (length == 0) return false;
    bool poor = run_trajectories(moves, length, walkers, history) < kGoodSurrogate;
    if (refitting) poor |= refit_regions(moves, history, ++rounds > kUnsettledRounds);
    return poor;
  };
  begin_stage("warming up", chains * steps);
  if (!moves.prior()) probe_prior(moves, walkers, history);
  Index done = 0;
  bool poor = false;
  for (double share : kRoundEnds) {
    const Index end = Index(share * double(steps));
    poor = run_round(end - std::exchange(done, end), true);
  }
  for (int extra = 0; may_extend && poor && extra < kFurtherRounds; ++extra) {
    begin_stage("warming up further", chains * (steps / 2 + steps - done));
    poor = run_round(steps / 2, true);
  }
  run_round(steps - done, false);
  return moves;
}

}  // namespace krongp
