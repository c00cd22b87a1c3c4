// Where climbs start.
#pragma once

#include "evaluate/density.hpp"

namespace krongp {

// The first few starts have all parameters at one place between their smooth and rough starts.
constexpr Index kAlikeStarts = 4;

// The starts that are alike, the likeliest first, and then `more` that are spread evenly.
std::vector<Vector> starting_points(Density& density, Index more);

}  // namespace krongp
