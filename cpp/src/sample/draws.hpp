// Where samplers put their draws.
#pragma once

#include "evaluate/density.hpp"
#include "support/random.hpp"

namespace krongp {

// Draws theta's coefficients on X0 from their normal conditional, and returns
// (theta - at.theta)' X0' Sigma^-1 X0 (theta - at.theta).
double draw_theta(const Evaluation& at, double sigma2, Random& random, Vector& theta,
                  Index output = -1);

// Draws sigma2 from its inverse gamma conditional, given a sum of squares on `freedom` degrees.
inline double draw_variance(double squares, double freedom, Random& random) {
  return squares / 2 / random.gamma(freedom / 2);
}

// Draws sigma2 and then theta, given the evaluation at the current point. With outputs it draws
// nothing, and the next function draws one output's, with theta for the user's X.
double draw_given(const Problem& problem, const Evaluation& at, Random& random, Vector& theta);
double draw_output(const Problem& problem, const Evaluation& at, Index output, Random& random,
                   Vector& work, double* theta);

// Counts for one chain's kept draws, and for all of its evaluations.
struct Tally {
  Index proposed = 0, accepted = 0;
  Index divergent = 0;
  Index evaluations = 0, attempts = 0, failed = 0;  // An attempt is a proposal, warm-up included.
  Index near_edge = 0;
};

// Arrays of shape (chains, draws, ...), in the user's units. With outputs, sigma2 and theta are
// empty.
struct Draws {
  Draws(const Problem& problem, Index chains, Index draws);

  // `log_density` is in u, and `coefficients` are on X0.
  void record(Index chain, Index draw, const Vector& u, double log_density, double variance,
              const Vector& coefficients, bool moved);

  Tally total() const;

  const Problem& problem;
  Index chains, length;
  std::vector<double> xi, nugget, sigma2, theta, log_posterior, accepted;
  std::vector<Tally> tallies;
};

}  // namespace krongp
