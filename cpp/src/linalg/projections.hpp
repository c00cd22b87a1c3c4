// A request that rides along with a pass over a tensor.
#pragma once

#include "support/check.hpp"

namespace krongp {

// Inner products to take of each whitened fibre while it is in cache.
struct Projections {
  const double* basis = nullptr;  // (count, n)
  Index count = 0;
  double* out = nullptr;  // (fibres, count)
};

}  // namespace krongp
