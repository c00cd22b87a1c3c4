// The mean log likelihood of several completions of one grid, which share its factorisations.
#pragma once

#include "evaluate/evaluator.hpp"

namespace krongp {

std::unique_ptr<Evaluator> make_pooled_evaluator(const Problem& problem);

}  // namespace krongp
