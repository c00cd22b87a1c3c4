// Z' k for the whitened correlations k of some targets, on the exact paths.
//
// A target's k is diag(weights / sqrt d) times the Kronecker product of its rows of `cross`.
// Without a nugget the weights are empty.
#pragma once

#include "evaluate/repeated_holes.hpp"
#include "predict/targets.hpp"

namespace krongp {

// (holes, targets), given L^-1.
Matrix hole_links(const HoleTables& tables, const Matrix& inverse, const Vector& weights,
                  const Targets& targets, const std::vector<Matrix>& cross);

// |Z' k|^2. A factor along which the mask repeats has the squares of its `cross`, or without a
// nugget each row's sum of those.
Vector repeated_link_squares(const RepeatedHoles& holes, const Vector& weights,
                             const Targets& targets, const std::vector<Matrix>& cross);

}  // namespace krongp
