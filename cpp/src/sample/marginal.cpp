#include "sample/marginal.hpp"

namespace krongp {
namespace {

// A proposal that is accepted less often than this is worth more components and more warm-up.
constexpr double kGoodAcceptance = 0.65;
// The rounds of a warm-up, of which each is as long as all before it; and the most to add.
constexpr int kRounds = 4, kExtraRounds = 3;
// A local step's scale, times sqrt(parameters), lies about the 2.4 that is best for a normal.
constexpr double kShortestStep = 1, kLongestStep = 3.4;
// A round keeps about this many draws, however long it is.
constexpr Index kKeptVisits = 4000;

// The chance of a random-walk step. Far from the centre, independent proposals seldom succeed.
double local_share(const Proposal& proposal, const Vector& u) {
  // The chances at the centre and far out. They are halfway about four standard deviations out
  // in the chi-squared distribution of the distance.
  constexpr double kNearChance = 0.04, kFarChance = 0.7;
  const double size = double(u.size());
  const double far = proposal.distance(u) / (size + 6 * std::sqrt(size) + 4);
  return kNearChance + (kFarChance - kNearChance) * far * far * far / (1 + far * far * far);
}

struct Round {
  std::vector<Visit> visits;
  double proposed = 0, accepted = 0;  // by Move::either
};

// Until the proposal fits, `exploring` lets the random walk do more of the work.
Round run_round(const MarginalMoves& moves, Index length, bool exploring, Walkers& walkers) {
  std::vector<Round> rounds(walkers.all.size());
  const Index stride = 1 + length / std::max<Index>(1, kKeptVisits / Index(rounds.size()));
  walkers.run(length, [&](Index chain, Walker& walker, Density& density) {
    Round own;
    walkers.repeat(length, [&](Index step) {
      const Move move = exploring && step % 3 == 2 ? Move::local : Move::either;
      const bool moved = moves.make(move, walker, density);
      own.proposed += move == Move::either;
      own.accepted += move == Move::either && moved;
      if (step % stride != 0) return;
      if (own.visits.empty() || own.visits.back().u != walker.current->u)
        own.visits.push_back({walker.current->u, 0});
      own.visits.back().steps += double(stride);
    });
    rounds[chain] = std::move(own);
    walker.tally.proposed = walker.tally.accepted = 0;
  });
  Round pooled;
  for (const Round& own : rounds) {
    pooled.visits.insert(pooled.visits.end(), own.visits.begin(), own.visits.end());
    pooled.proposed += own.proposed;
    pooled.accepted += own.accepted;
  }
  return pooled;
}

}  // namespace

bool MarginalMoves::make(Move move, Walker& walker, Density& density) const {
  const State &from = *walker.current, &to = *walker.proposal;
  Random& random = walker.random;
  const double share = move == Move::either ? local_share(proposal, from.u) : 0;
  const bool local = move == Move::either ? random.uniform() < share : move == Move::local;
  Index k = 0;  // A local step takes the shape of a component that the chain is near.
  if (local) {
    k = proposal.draw_responsible(from.u, random);
    const double stretch = (kShortestStep + (kLongestStep - kShortestStep) * random.uniform()) /
                           std::sqrt(double(from.u.size()));
    proposal.components()[k].shape.jump(from.u, stretch, random, walker.proposal->u);
  } else {
    proposal.draw(random, walker.proposal->u);
  }
  return walker.consider(density, [&] {
    double ratio = to.log_density() - from.log_density();
    ratio += local ? proposal.log_responsibility(k, to.u) - proposal.log_responsibility(k, from.u)
                   : proposal.log_density(from.u) - proposal.log_density(to.u);
    if (move != Move::either) return ratio;
    const double back = local_share(proposal, to.u);  // The reverse must choose the same move.
    return ratio + std::log(local ? back / share : (1 - back) / (1 - share));
  });
}

Index marginal_warmup(const Problem& problem, const SampleOptions& options) {
  // Pooled draws: plenty where they take milliseconds, and otherwise enough for a covariance. Each
  // chain also needs some of its own, to forget its start.
  constexpr double kCheapFlops = 1e6;
  constexpr Index kPlenty = 3000, kBase = 600, kEachParameter = 100, kEachChain = 200;
  const Index pooled =
      problem.cost() < kCheapFlops ? kPlenty : kBase + kEachParameter * problem.parameters->size();
  return Index(options.warmup.value_or(std::max(kEachChain, pooled / Index(options.chains))));
}

MarginalMoves warm_up(const Start& start, Index steps, bool may_extend, Walkers& walkers) {
  MarginalMoves moves{Proposal(start.modes)};
  const Index chains = Index(walkers.all.size());
  begin_stage("warming up", chains * steps);
  // The first round only lets the chains forget their starts. The others each refit the proposal.
  Index done = steps >> (kRounds - 1);
  run_round(moves, done, true, walkers);
  for (int round = 2; round <= kRounds + kExtraRounds; ++round) {
    const Index length = round <= kRounds ? (steps >> (kRounds - round)) - done : steps / 2;
    if (round > kRounds) begin_stage("warming up further", chains * length);
    const Round made = run_round(moves, length, round < kRounds, walkers);
    done += length;
    const bool poor = made.accepted < kGoodAcceptance * made.proposed;
    const std::size_t before = moves.proposal.components().size();
    moves.proposal = moves.proposal.refitted(made.visits, poor && round >= kRounds - 1);
    // Where no component has split, the dimension is to blame, and a longer warm-up is no cure.
    const bool improving = moves.proposal.components().size() > before;
    if (round >= kRounds &&
        !(may_extend && poor && (improving || (round == kRounds && before > 1))))
      break;
  }
  return moves;
}

void sample_marginal(const Start& start, const SampleOptions& options, Draws& draws) {
  const Index warmup = marginal_warmup(start.search.problem, options);
  Walkers walkers(start, draws.chains, options.seed, Origin::every_mode);
  const MarginalMoves moves = warm_up(start, warmup, !options.warmup, walkers);
  walkers.sample(draws, [&](Walker& walker, Density& density) {
    return moves.make(Move::either, walker, density);
  });
}

}  // namespace krongp
