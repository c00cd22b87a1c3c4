// Where missing cells make each evaluation dear, a filled grid shows where the maxima lie.
#pragma once

#include "estimate/multistart.hpp"

namespace krongp {

// As maximise_likelihood, which it calls on the grid filled by kriging before climbing exactly.
std::vector<Maximum> maximise_by_imputation(Density& density, double tolerance,
                                            const std::vector<Vector>& hints, Starts starts);

}  // namespace krongp
