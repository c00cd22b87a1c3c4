// A field on a full grid. y and X are transformed once, and every evaluation is a few passes over
// the cells.
#pragma once

#include "evaluate/evaluator.hpp"

namespace krongp {

std::unique_ptr<Evaluator> make_field_evaluator(const Problem& problem);

// Overwrites some eigenvalues with their inverses, and returns the sum of their logarithms.
double invert_spectrum(double* values, Index count);
// Each of a field's eigenvalues is good to its own last digits, however small it is.
Sensitivity field_sensitivity(double inverse_trace, Index cells);

}  // namespace krongp
