// The jitter policy: the smallest step of a ladder at which the mode can be evaluated reliably.
#pragma once

#include <functional>

#include "evaluate/density.hpp"
#include "model/propriety.hpp"

namespace krongp {

// A measurement of rounding is itself noisy. A step of the ladder must pass by this margin, so
// that the result's model is trusted when it is used again.
inline double margin_for(const Problem& given, const Problem& tried) {
  return given.automatic_jitter && tried.jitter > 0 ? 2.5 : 1;
}

struct Attempt {
  Vector u;  // the mode; empty if none was found
  bool reliable = false;
};

// For a problem whose jitter is fixed: refuses data with a defect if the jitter is zero, and says
// if the jitter decides the result.
std::optional<Warning> check_fixed_jitter(const Problem& problem, const Defect& defect);

// Runs `search` on the problem, with the mode of the try before, until it is reliable or the
// jitter is the user's own. The last run is the one to use: its problem has the jitter fixed.
// Throws if there is no usable result.
void settle_jitter(const Problem& problem, std::vector<Warning>& warnings,
                   const std::function<Attempt(const Problem&, const Vector& hint)>& search);

}  // namespace krongp
