// The mode of a problem that imputes, by expectation and maximisation with Monte Carlo errors that
// are held fixed.
#pragma once

#include "estimate/mode_search.hpp"

namespace krongp {

// As search_modes(), which calls it.
ModeSearch search_imputing(const Problem& problem, Goal goal);

}  // namespace krongp
