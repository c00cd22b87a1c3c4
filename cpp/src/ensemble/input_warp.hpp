// A bend in each standardised input, for simulators that change faster at one end of it.
#pragma once

#include "ensemble/ensemble.hpp"

namespace krongp {

// t goes to expm1(a t) / expm1(a), which keeps 0 and 1 and goes on along its tangents beyond them.
// The slopes at the two ends have the ratio exp(a).
struct InputWarp {
  static constexpr double kLargestBend = 6;

  double apply(Index column, double t) const;
  double slope(Index column, double t) const;
  double in_bend(Index column, double t) const;  // the derivative in a, for t from 0 to 1

  Matrix applied(Matrix points) const;
  Ensemble applied(Ensemble runs) const;

  Vector bends;  // a, for each input; empty for none
};

}  // namespace krongp
