// What weights and merged repeats add to an evaluation on the core's grid.
#pragma once

#include "evaluate/evaluator.hpp"

namespace krongp {

// The d contrasts among repeats are independent of their means and of each other, with variance
// sigma2 tau. So they add d log tau to log |Sigma|, their sum of squares over tau to S^2, and d
// times that of one such observation to the information.
std::unique_ptr<Evaluator> with_repeats(const Problem& problem, std::unique_ptr<Evaluator> on_grid);

}  // namespace krongp
