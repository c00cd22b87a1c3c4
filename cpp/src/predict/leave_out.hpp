// Closed-form cross-validation at one parameter vector.
//
// It gives the Student t that refitting theta and sigma2 without the left-out cells
// would predict for them, with the nugget's noise. A missing cell is predicted like any other.
// As at any new point, jitter is no part of what is predicted.
#pragma once

#include "predict/kriging.hpp"

namespace krongp {

// The degrees of freedom for all values of y, or for each; `factor` is negative for single cells. A
// level goes with all of its merged repeats.
std::vector<double> freedoms_left(const Problem& problem, Index factor);

void leave_out(const Kriging& kriging, Index factor, double* location, double* scale);

}  // namespace krongp
