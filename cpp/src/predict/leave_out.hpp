// Closed-form cross-validation at one parameter vector.
//
// Each function gives the Student t for y itself, nugget included, that refitting theta and
// sigma2 without the left-out cells would give. A missing cell is predicted like any other.
#pragma once

#include "predict/kriging.hpp"

namespace krongp {

// The degrees of freedom at each cell; `factor` is negative for single cells.
std::vector<double> freedoms_left(const Problem& problem, Index factor);

void leave_out_cells(const Kriging& kriging, double* location, double* scale);
void leave_out_levels(const Kriging& kriging, Index factor, double* location, double* scale);

}  // namespace krongp
