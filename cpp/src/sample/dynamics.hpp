// Hamiltonian dynamics for one region of a posterior, and how they are fitted to it.
#pragma once

#include "sample/start.hpp"
#include "sample/surrogate.hpp"

namespace krongp {

// A point that warm-up evaluated exactly.
struct Probe {
  Vector u;
  double log_prior;
  Vector gradient;  // of the log likelihood; empty unless a chain stood here
};

// Trajectories run in z, where the posterior is nearly a standard normal: x = mass z, and u is the
// warp of x. Their potential is the likelihood with an explicit prior, or else with the surrogate.
struct Dynamics {
  explicit Dynamics(Index size);
  // From the Laplace approximations of its modes, with no surrogate yet.
  explicit Dynamics(const std::vector<const Mode*>& modes);

  // Refits the warp, the surrogate, the mass and the duration. `prior` is null unless explicit.
  // Returns how many times wider than expected the draws were, in their widest direction.
  double refit(const std::vector<const Probe*>& probes, const ExplicitPrior* prior);
  void refit_surrogate(const std::vector<const Probe*>& probes);
  // Call after setting `mass`. False if it is not positive definite.
  bool factor_mass();

  // Turns the log likelihood's `gradient` in u into the log target's in x, and returns what the
  // target adds to the log likelihood.
  double complete(const Vector& u, const Vector& x, const ExplicitPrior* prior, Vector& gradient,
                  Vector& work) const;

  void whiten(Vector& x) const;                     // from x to z
  void colour(const Vector& z, Vector& out) const;  // mass z
  double log_volume(const Vector& x) const;         // log |du / dz|
  // The log of the weight times a heavy-tailed picture of the region's density.
  double log_height(const Vector& u, Vector& work) const;

  double weight = 1;              // beside the other regions
  double step = 0, duration = 0;  // of the leapfrog, and of a trajectory, before their jitter
  Warp warp;
  Matrix mass;  // symmetric: the root of the inverse mass matrix
  Surrogate surrogate;

 private:
  Matrix root_;  // the Cholesky factor of `mass`
};

}  // namespace krongp
