// The BFGS method within a box, for functions of many parameters that give only a gradient.
#pragma once

#include "estimate/scoring.hpp"

namespace krongp {

// Climbs until steps gain less than `tolerance`. `objective.value` must set the gradient too.
// Nothing if the start cannot be evaluated.
std::optional<Iterate> quasi_newton(const ObjectiveFunction& objective, const Vector& start,
                                    double tolerance);

}  // namespace krongp
