// Closed-form cross-validation at one parameter vector.
//
// Each function gives the Student t that refitting theta and sigma2 without the left-out cells
// would predict for them, with the nugget's noise. A missing cell is predicted like any other.
// As at any new point, jitter is no part of what is predicted.
#pragma once

#include "predict/kriging.hpp"

namespace krongp {

// The degrees of freedom at each cell; `factor` is negative for single cells.
std::vector<double> freedoms_left(const Problem& problem, Index factor);

void leave_out_cells(const Kriging& kriging, double* location, double* scale);
void leave_out_levels(const Kriging& kriging, Index factor, double* location, double* scale);

}  // namespace krongp
