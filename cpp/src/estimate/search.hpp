// The maxima of the likelihood (2.5) and of the posterior, at a fixed jitter.
#pragma once

#include "estimate/climb.hpp"
#include "evaluate/density.hpp"

namespace krongp {

// A summit less than this far below the highest may hold some per cent of the mass.
constexpr double kNotableFall = 4;

// Each returns the distinct summits found, the highest first; none if nothing can be evaluated.
// `hints` are further starts, tried first. `only_hints` tries no other.
std::vector<Summit> maximise_likelihood(Density& density, double tolerance,
                                        const std::vector<Vector>& hints, bool only_hints = false);
std::vector<Summit> maximise_posterior(Density& density, double tolerance,
                                       const std::vector<Vector>& hints, bool only_hints = false);

// (2.5) with sigma2 at its maximum, up to a constant that depends on n - q alone.
double profile_likelihood(const Problem& problem, const Evaluation& at);

// A parameter of xi that the likelihood drives to zero or infinity, or -1. For an axis that y does
// not depend on at all, zero is the answer, and does not count.
Index unbounded_parameter(const Problem& problem, const Summit& summit);

}  // namespace krongp
