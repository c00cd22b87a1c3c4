// Which runs cross-validation leaves out together.
#pragma once

#include "ensemble/ensemble.hpp"

namespace krongp {

// A fold leaves out whole levels of one factor, with their repeats: so what stays of a grid is a grid,
// and what goes is as new to it as a point between the levels.
struct Fold {
  Index factor;
  Shape kept;    // its levels that stay
  Shape cells;   // the runs that go and did not fail, or enough of them
  Shape levels;  // for each of those, the first level equal to its own
};

// `runs` are standardised. Refuses runs that are too few.
std::vector<Fold> make_folds(const Ensemble& runs, std::uint64_t seed);

// The fewest degrees of freedom that any fold leaves, beyond what a model with `terms` in its mean needs.
Index spare_freedom(const Ensemble& runs, const std::vector<Fold>& folds, Index terms);

}  // namespace krongp
