// Where missing cells make each evaluation dear, a filled grid shows where the maxima lie.
#pragma once

#include "estimate/multistart.hpp"

namespace krongp {

// The full grid, with each missing cell at its prediction given `u`; and whether that is so much
// quicker to evaluate, and so like the problem, as to be worth making.
std::optional<Problem> filled_grid(const Problem& problem, const Vector& u);
bool repays_filling(const Problem& problem);

// As maximise_likelihood, which it calls on the grid filled by kriging before climbing exactly.
std::vector<Maximum> maximise_by_filling(Density& density, double tolerance,
                                         const std::vector<Vector>& hints, Starts starts);

}  // namespace krongp
