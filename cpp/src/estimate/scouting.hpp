// With many parameters, finds where the maxima lie by cheap climbs on the gradient alone.
#pragma once

#include "estimate/multistart.hpp"

namespace krongp {

// From this many parameters on, the information costs more than the steps that it saves.
constexpr Index kManyParameters = 6;

// The distinct tops, highest first and without their curvature, of the restricted likelihood or
// `with_prior` of the posterior. The jointly robust prior stands in for one that has no gradient.
std::vector<Maximum> scout(Density& density, bool with_prior, const std::vector<Vector>& hints,
                           Starts starts);

}  // namespace krongp
