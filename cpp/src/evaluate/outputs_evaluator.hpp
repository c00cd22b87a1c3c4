// The evaluator of a model with outputs: one factorisation, and a solve for each output.
#pragma once

#include "evaluate/evaluator.hpp"

namespace krongp {

// The information is that of one output. Time is linear in the outputs, and working memory does not
// grow with them beyond the evaluation's own.
std::unique_ptr<Evaluator> make_outputs_evaluator(const Problem& problem);

}  // namespace krongp
