// The posterior modes of candidates' parts. A mode is that of xi and not of its logarithm, as in Gu
// (2019), which lets an input that does not matter drop out.
#pragma once

#include "ensemble/candidate.hpp"
#include "ensemble/input_warp.hpp"

namespace krongp {

// The outputs from which ranges are estimated. More would move them little.
constexpr Index kSearchOutputs = 64;

struct Top {
  Vector u;
  double likelihood = 0;  // for each output
};

// The highest of this many climbs, from the likeliest starts. Both throw NumericalError if no start
// can be evaluated.
Top climb(const Problem& problem, Index climbs, bool pooled = false);

// The bends that are likeliest along with the candidate's ranges, which all outputs share.
InputWarp climb_with_warp(const Ensemble& runs, const Candidate& candidate);

}  // namespace krongp
