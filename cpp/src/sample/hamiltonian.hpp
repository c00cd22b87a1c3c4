// Hamiltonian Monte Carlo on [u | y], with sigma2 and theta then drawn exactly.
//
// A trajectory follows the likelihood's gradient and a surrogate of the prior. Its end is accepted
// by the exact density, so the surrogate affects the speed alone.
#pragma once

#include "sample/dynamics.hpp"
#include "sample/walker.hpp"

namespace krongp {

// The moves do not change after warm-up.
class HamiltonianMoves {
 public:
  struct Outcome {
    bool moved = false;
    Index region = -1;      // whose dynamics ran; none for a jump
    double acceptance = 0;  // the chance of acceptance, had the surrogate been exact
  };

  HamiltonianMoves(const Problem& problem, std::vector<Dynamics> each_region);

  // A trajectory, and with several regions sometimes a jump before it. Warm-up passes each region's
  // step size.
  Outcome make(Walker& walker, Density& density, const double* steps = nullptr) const;

  Index likeliest_region(const Vector& u, Vector& work) const;
  const ExplicitPrior* prior() const { return prior_ ? &*prior_ : nullptr; }

  std::vector<Dynamics> regions;

 private:
  // The log of the chance that `u` belongs to region k, and a draw of k.
  double log_membership(Index k, const Vector& u, Vector& work) const;
  Index draw_region(Walker& walker) const;
  Outcome trajectory(Index k, double step, Walker& walker, Density& density) const;
  bool jump(Walker& walker, Density& density) const;

  std::optional<ExplicitPrior> prior_;
};

// Whether trajectories will give more effective draws a second than independent proposals.
bool prefers_hamiltonian(const Start& start);

Index hamiltonian_warmup(const Problem& problem, Index chains);

// Runs the warm-up, fitting the dynamics to the pooled draws of all chains. With `may_extend` it
// goes on for a few more rounds while they fit badly.
HamiltonianMoves tune_dynamics(const Start& start, Index steps, bool may_extend, Walkers& walkers);

void sample_hamiltonian(const Start& start, const SampleOptions& options, Draws& draws);

}  // namespace krongp
