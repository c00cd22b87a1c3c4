// The mode of a problem that imputes, whose score can be estimated but not its determinant.
#pragma once

#include "estimate/mode_search.hpp"

namespace krongp {

// As search_modes(), which calls it.
ModeSearch search_imputing(const Problem& problem, Goal goal);

}  // namespace krongp
