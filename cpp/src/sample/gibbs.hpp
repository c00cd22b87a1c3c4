// The Metropolis-within-Gibbs sampler of Section 4.4.
#pragma once

#include "sample/draws.hpp"
#include "sample/start.hpp"

namespace krongp {

void sample_gibbs(const Start& start, const SampleOptions& options, Draws& draws);

}  // namespace krongp
