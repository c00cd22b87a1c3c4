// Independent draws from exp(an interpolated log density), by rejection.
#pragma once

#include "sample/chebyshev.hpp"
#include "support/random.hpp"

namespace krongp {

// A bound on function 0 of an interpolant that is constant on each cell of a fine grid: the
// largest corner value, plus twice what the local curvature can add between corners.
class Envelope {
 public:
  Envelope(const Chebyshev& interpolant, Index rank);

  // Sets `x` to a draw and returns the log density there. Raises `excess` to any amount by which
  // the interpolant is seen to pass the bound.
  double draw(const Chebyshev& interpolant, Random& random, double* x, double& excess) const;

  // The share of the mass beyond one face of the box, if the marginal density keeps falling at
  // the rate it has there; and that rate, per unit of x. Infinite if it does not fall.
  struct Tail {
    double mass, rate;
  };
  Tail tail(Index axis, bool upper) const;

  double log_mass;    // of exp(the interpolant) over [-1, 1]^r
  double acceptance;  // the expected share of proposals that are kept

 private:
  Index rank_, cells_;  // cells along each axis
  std::vector<Vector> marginals_;
  Vector bounds_, cumulative_;
};

}  // namespace krongp
