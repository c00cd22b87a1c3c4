// Whether a fit has learnt anything about the space between its data.
#pragma once

#include "estimate/multistart.hpp"

namespace krongp {

// Noise in a model without a nugget drives the ranges towards zero, and the predictions to the
// mean. Says so if that has happened at the mode `u`.
std::optional<Warning> uninformed_fit(const Problem& problem, const Vector& u);

}  // namespace krongp
