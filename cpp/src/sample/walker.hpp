// One Markov chain on u, and the running of several on threads.
#pragma once

#include "sample/draws.hpp"
#include "sample/start.hpp"
#include "support/session.hpp"

namespace krongp {

// A Hamiltonian trajectory's vectors, kept so that a step allocates nothing.
struct Phase {
  void resize(Index size) {
    for (Vector* each : {&x, &momentum, &force, &slope, &work, &gradient}) each->resize(size);
  }

  Vector x, momentum, force, slope, work;
  Vector gradient;  // of the log likelihood, at the chain's current point
  bool has_gradient = false;
};

struct alignas(128) Walker {  // Chains on different threads share no cache line.
  Walker(const Problem& problem, const Random& stream, double limit)
      : current(std::make_unique<State>(problem)),
        proposal(std::make_unique<State>(problem)),
        random(stream),
        ceiling(limit) {}

  // Evaluates the proposal and moves there with probability exp(log_ratio()). One that cannot be
  // evaluated is rejected and counted.
  template <class LogRatio>
  bool consider(Density& density, const LogRatio& log_ratio) {
    ++tally.proposed;
    ++tally.attempts;
    ++tally.evaluations;
    if (!admissible(density, *proposal, ceiling)) {
      ++tally.failed;
      return false;
    }
    const double ratio = log_ratio();
    if (!(ratio >= 0 || std::log(random.uniform()) < ratio)) return false;
    ++tally.accepted;
    current.swap(proposal);
    phase.has_gradient = false;
    return true;
  }

  void keep(Draws& draws, Index chain, Index draw, double sigma2, const Vector& theta, bool moved) {
    draws.record(chain, draw, current->u, current->log_density(), sigma2, theta, moved);
    tally.near_edge += near_edge();
  }

  bool near_edge() const { return current->rounding.typical > ceiling / 4; }

  std::unique_ptr<State> current, proposal;
  Random random;
  double ceiling;
  Tally tally;
  Phase phase;
  Matrix fills;  // if the missing cells are imputed, its own values there
};

// Where chains start: about the heaviest mode, or in turn about each notable one.
enum class Origin { heaviest_mode, every_mode };

// The chains of one run. Each has its own stream, and each thread its own evaluator, whose
// results depend on nothing but the point: so the draws do not depend on the threads.
class Walkers {
 public:
  Walkers(const Start& start, Index chains, std::uint64_t seed, Origin origin)
      : problem_(start.search.problem),
        batch_(std::clamp<Index>(Index(kBatchFlops / problem_.cost()), 1, kLongestBatch)),
        densities_(worker_count()) {
    for (Index chain = 0; chain < chains; ++chain) {
      all.emplace_back(problem_, Random(seed, chain), start.ceiling);
    }
    const auto notable = [](const Mode& mode) { return mode.share > kNotableShare; };
    const Index origins = origin == Origin::every_mode
                              ? std::count_if(start.modes.begin(), start.modes.end(), notable)
                              : 1;
    run(1, [&](Index chain, Walker& walker, Density& density) {
      start.disperse(start.modes[chain % origins], density, walker.random, *walker.current);
    });
  }

  // Calls task(chain, walker, density) for each chain; a task takes about `steps` evaluations.
  template <class Task>
  void run(Index steps, const Task& task) {
    const bool worthwhile = double(steps) * problem_.cost() > kParallelFlops;
    parallel_for(Index(all.size()), worthwhile, [&](Index chain, int worker) {
      checkpoint();
      if (!densities_[worker]) densities_[worker] = std::make_unique<Density>(problem_);
      // A copy made here lies in this thread's own memory, away from the other chains'.
      Walker walker(problem_, all[chain].random, all[chain].ceiling);
      *walker.current = *all[chain].current;
      walker.tally = all[chain].tally;
      walker.fills.swap(all[chain].fills);
      task(chain, walker, *densities_[worker]);
      all[chain] = std::move(walker);
    });
  }

  // Calls step(i) for i below `count`, reporting progress.
  template <class Step>
  void repeat(Index count, const Step& step) const {
    for (Index first = 0; first < count; first += batch_) {
      const Index last = std::min(count, first + batch_);
      for (Index i = first; i < last; ++i) step(i);
      advance_stage(last - first);
    }
  }

  // Keeps a draw after each move(walker, density), which says whether the walker moved.
  template <class Move>
  void sample(Draws& draws, const Move& move) {
    begin_stage("sampling", draws.chains * draws.length);
    run(draws.length, [&](Index chain, Walker& walker, Density& density) {
      Vector theta(problem_.mean->size());
      repeat(draws.length, [&](Index draw) {
        const bool moved = move(walker, density);
        const double sigma2 = draw_given(problem_, walker.current->at, walker.random, theta);
        walker.keep(draws, chain, draw, sigma2, theta, moved);
      });
      draws.tallies[chain] = walker.tally;
    });
  }

  std::vector<Walker> all;

 private:
  // Progress is reported about once a millisecond, and at least this often.
  static constexpr double kBatchFlops = 2e7;
  static constexpr Index kLongestBatch = 256;

  const Problem& problem_;
  Index batch_;
  std::vector<std::unique_ptr<Density>> densities_;
};

}  // namespace krongp
