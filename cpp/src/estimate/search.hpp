// The maxima of the likelihood (2.5) and of the posterior, at a fixed jitter.
#pragma once

#include "estimate/climb.hpp"
#include "evaluate/density.hpp"

namespace krongp {

// Each returns the distinct summits found, the highest first; none if nothing can be evaluated.
// `hint` is a further start, tried first, unless it is empty. `only_hint` tries no other.
std::vector<Summit> maximise_likelihood(Density& density, double tolerance, const Vector& hint,
                                        bool only_hint = false);
std::vector<Summit> maximise_posterior(Density& density, double tolerance, const Vector& hint,
                                       bool only_hint = false);

// (2.5) with sigma2 at its maximum, up to a constant that depends on n - q alone.
double profile_likelihood(const Problem& problem, const Evaluation& at);

// A parameter of xi that the likelihood drives to zero or infinity, or -1.
Index unbounded_parameter(const Problem& problem, const Summit& summit);

}  // namespace krongp
