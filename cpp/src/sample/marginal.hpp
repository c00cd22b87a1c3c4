// Metropolis-Hastings on [u | y], with sigma2 and theta then drawn exactly.
#pragma once

#include "sample/proposal.hpp"
#include "sample/walker.hpp"

namespace krongp {

enum class Move {
  independent,  // a proposal that does not depend on the current point
  local,        // a random-walk step, which frees a chain from a tail
  either,       // one or the other, at random
};

// The moves do not change after warm-up.
struct MarginalMoves {
  // Returns whether the walker moved.
  bool make(Move move, Walker& walker, Density& density) const;

  Proposal proposal;
};

Index marginal_warmup(const Problem& problem, const SampleOptions& options);

// Runs the warm-up, fitting the proposal to the pooled draws of all chains. With `may_extend` it
// goes on for a few more rounds while the proposal fits badly.
MarginalMoves warm_up(const Start& start, Index steps, bool may_extend, Walkers& walkers);

void sample_marginal(const Start& start, const SampleOptions& options, Draws& draws);

}  // namespace krongp
