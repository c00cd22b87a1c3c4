// Which runs cross-validation leaves out together.
#pragma once

#include "ensemble/ensemble.hpp"

namespace krongp {

// A fold leaves out whole levels of one factor, with their repeats: so what stays of a grid is a
// grid, and what goes is as new to it as a point between the levels. Scattered runs also lose
// together all that share a value of an input that has few.
struct Fold {
  Index factor;
  Shape kept;     // its levels that stay
  Shape cells;    // the runs that go and did not fail, or enough of them
  Shape levels;   // for each of those, the first level that went for the same reason
  bool by_value;  // whether that reason is one input's value
};

// `runs` are standardised. Refuses runs that are too few.
std::vector<Fold> make_folds(const Ensemble& runs, std::uint64_t seed);

// How many times the folds tried something new: runs, or values of an input where whole ones go.
Index independent_trials(const std::vector<Fold>& folds);

// The fewest degrees of freedom that any fold leaves, beyond what a model with `terms` in its mean
// needs.
Index spare_freedom(const Ensemble& runs, const std::vector<Fold>& folds, Index terms);

}  // namespace krongp
