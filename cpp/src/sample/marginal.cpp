#include "sample/marginal.hpp"

namespace krongp {
namespace {

// The independent proposal is a Student t, now and then a wider one: in log xi and log tau, a
// small sample's posterior has long exponential tails.
constexpr double kProposalFreedom = 7, kWideShare = 0.1, kWideScale = 2.5;

double log_proposal(const Ellipsoid& shape, const Vector& u) {
  const double size = double(u.size()), distance = shape.distance(u),
               power = -(kProposalFreedom + size) / 2;
  const double narrow = power * std::log(kProposalFreedom + distance);
  const double wide = power * std::log(kProposalFreedom + distance / (kWideScale * kWideScale)) -
                      size * std::log(kWideScale);
  return wide + std::log(kWideShare + (1 - kWideShare) * std::exp(narrow - wide));
}

// The chance of a random-walk step. Far from the centre, independent proposals seldom succeed.
double local_share(const Ellipsoid& shape, const Vector& u) {
  const double size = double(u.size()), far = shape.distance(u) / (size + 6 * std::sqrt(size) + 4);
  return 0.04 + 0.66 * far * far * far / (1 + far * far * far);
}

// Sums of u less a fixed centre, and of their outer products.
struct Moments {
  explicit Moments(Index size) : first(Vector::Zero(size)), second(Matrix::Zero(size, size)) {}

  void add(const Vector& u, const Vector& centre) {
    for (Index i = 0; i < u.size(); ++i) {
      first[i] += u[i] - centre[i];
      for (Index j = 0; j < u.size(); ++j) second(i, j) += (u[i] - centre[i]) * (u[j] - centre[j]);
    }
    ++count;
  }

  Vector first;
  Matrix second;
  double count = 0;
};

}  // namespace

bool MarginalMoves::make(Move move, Walker& walker, Density& density) const {
  const State &from = *walker.current, &to = *walker.proposal;
  Random& random = walker.random;
  const double share = move == Move::either ? local_share(shape, from.u) : 0;
  const bool local = move == Move::either ? random.uniform() < share : move == Move::local;
  if (local) {
    const double stretch = (1 + 2.4 * random.uniform()) / std::sqrt(double(from.u.size()));
    shape.jump(from.u, stretch, random, walker.proposal->u);
  } else {
    const double scale = random.uniform() < kWideShare ? kWideScale : 1;
    shape.jump(shape.centre, scale * random.student_stretch(kProposalFreedom), random,
               walker.proposal->u);
  }
  return walker.consider(density, [&] {
    double ratio = to.log_density() - from.log_density();
    if (!local) ratio += log_proposal(shape, from.u) - log_proposal(shape, to.u);
    if (move != Move::either) return ratio;
    const double back = local_share(shape, to.u);  // The reverse must choose the same move.
    return ratio + std::log(local ? back / share : (1 - back) / (1 - share));
  });
}

Index marginal_warmup(const Problem& problem, const SampleOptions& options) {
  const Index pooled = problem.cost() < 1e6 ? 3000 : 600 + 100 * problem.parameters();
  return Index(options.warmup.value_or(std::max<Index>(200, pooled / Index(options.chains))));
}

MarginalMoves warm_up(const Start& start, Index steps, Walkers& walkers) {
  MarginalMoves moves{start.shape};
  const Index size = start.shape.centre.size();
  // The first round only lets the chains forget their starts. The others each refit the proposal.
  const Index ends[] = {0, steps / 8, steps / 4, steps / 2, steps};
  for (int round = 1; round <= 4; ++round) {
    const Index length = ends[round] - ends[round - 1];
    std::vector<Moments> moments(walkers.all.size(), Moments(size));
    walkers.run(length, [&](Index chain, Walker& walker, Density& density) {
      Moments own(size);
      walkers.repeat(length, [&](Index step) {
        // Until the proposal fits, the random walk does more of the exploring.
        moves.make(round < 4 && step % 3 == 2 ? Move::local : Move::either, walker, density);
        own.add(walker.current->u, moves.shape.centre);
      });
      moments[chain] = std::move(own);
      walker.tally.proposed = walker.tally.accepted = 0;
    });
    if (round == 1) continue;
    Moments pooled(size);  // The proposal so far counts as some draws.
    pooled.count = 25 * double(size);
    pooled.second = pooled.count * moves.shape.covariance();
    for (const Moments& own : moments) {
      pooled.first += own.first;
      pooled.second += own.second;
      pooled.count += own.count;
    }
    const Vector shift = pooled.first / pooled.count;
    if (moves.shape.set_covariance(pooled.second / pooled.count - shift * shift.transpose())) {
      moves.shape.centre += shift;
    }
  }
  return moves;
}

double draw_given(const Problem& problem, const Evaluation& at, Random& random, Vector& theta) {
  const double sigma2 =
      draw_variance(at.s2 + 2 * problem.precision_rate, posterior_freedom(problem), random);
  draw_theta(at, sigma2, random, theta);
  return sigma2;
}

void sample_marginal(const Start& start, const SampleOptions& options, Draws& draws) {
  const Problem& problem = start.located.problem;
  const Index warmup = marginal_warmup(problem, options);
  Walkers walkers(start, draws.chains, options.seed);
  begin_stage("sampling", draws.chains * (warmup + draws.length));
  const MarginalMoves moves = warm_up(start, warmup, walkers);
  walkers.run(draws.length, [&](Index chain, Walker& walker, Density& density) {
    Vector theta(problem.mean->size());
    walkers.repeat(draws.length, [&](Index draw) {
      const bool moved = moves.make(Move::either, walker, density);
      const double sigma2 = draw_given(problem, walker.current->at, walker.random, theta);
      walker.keep(draws, chain, draw, sigma2, theta, moved);
    });
    draws.tallies[chain] = walker.tally;
  });
}

}  // namespace krongp
