// What every sampler starts from: the mode, and the posterior's shape around it.
#pragma once

#include "estimate/locate.hpp"
#include "support/random.hpp"

namespace krongp {

// A location and a scale matrix (R'R)^-1.
struct Ellipsoid {
  // out = from + stretch R^-1 z, for a standard normal z.
  void jump(const Vector& from, double stretch, Random& random, Vector& out) const;
  // |R (u - centre)|^2.
  double distance(const Vector& u) const;
  Matrix covariance() const;
  // False, and no change, if `covariance` is not positive definite.
  bool set_covariance(Matrix covariance);

  Vector centre;
  Matrix root;
};

struct Start {
  explicit Start(const Problem& problem);

  // Sets `state` to a draw twice as spread as the posterior.
  void disperse(Density& density, Random& random, State& state) const;

  Located located;
  Ellipsoid shape;  // the Laplace approximation, fitted one standard deviation out
  double peak;      // the log density at the mode
  double ceiling;   // a point whose estimated rounding exceeds this counts as not evaluable
};

// Evaluates `state`, and says whether a sampler may move there.
inline bool admissible(Density& density, State& state, double ceiling) {
  return state.u.cwiseAbs().maxCoeff() < 700 && density.posterior(state) &&
         state.rounding.typical <= ceiling;
}

}  // namespace krongp
