// Starts for a search along long axes, found on excerpts of the data.
#pragma once

#include "model/problem.hpp"

namespace krongp {

// Whether climbs from far starts would be slow: an evaluation is dear, or is at long ranges.
bool searched_on_excerpts(const Problem& problem);

// Where the likelihood's maxima lie, roughly, the highest first. Empty if no excerpt can tell.
std::vector<Vector> tops_of_excerpts(const Problem& problem);

}  // namespace krongp
