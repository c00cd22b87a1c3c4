// The evaluator for structured solvers whose cost grows with the range.
#pragma once

#include "evaluate/evaluator.hpp"

namespace krongp {

// At each point it gives way to dense solvers if they are the faster, or may be the more accurate.
// Where neither can be afforded, the evaluation fails.
std::unique_ptr<Evaluator> make_switching_evaluator(const Problem& problem, Points points);

// Whether it would take the cosine basis at `u`.
bool evaluates_in_cosines(const Problem& problem, const Vector& u);
// The problem with the solvers that it would take there.
Problem quickest_at(const Problem& problem, const Vector& u);

}  // namespace krongp
