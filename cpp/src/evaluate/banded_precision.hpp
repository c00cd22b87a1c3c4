// The inverse of one factor's matrix, as a band. Each sorted level is regressed on the few before
// it.
#pragma once

#include "solvers/factor_solver.hpp"

namespace krongp {

struct BandedPrecision {
  // A factor of several columns has all its levels in the band.
  BandedPrecision(const Correlation& factor, const double* u, double jitter);

  double operator()(Index a, Index b) const { return band(std::max(a, b), std::abs(a - b)); }

  Index reach = 0;     // of the band, to each side
  Matrix band;         // by level and by how far before it; empty if a regression is singular
  double largest = 0;  // about the largest eigenvalue
};

}  // namespace krongp
