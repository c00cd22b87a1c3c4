// Data augmentation: a draw of the missing cells, and then Metropolis-Hastings on [u | the
// completed grid].
#pragma once

#include "sample/marginal.hpp"

namespace krongp {

class ImputationMoves {
 public:
  // The proposal is a picture of the observed cells' posterior.
  ImputationMoves(const Problem& given, Proposal proposal);

  // The grid completed by a draw given u alone. That takes a solve for each column of X, and two
  // for each output.
  Problem draw_completion(const Vector& u, Random& random) const;
  // Draws sigma2 and theta given the walker's fills, and those anew given them, in one solve for
  // each output. Then `density` and the walker's point have the new data.
  void redraw(Walker& walker, Density& density) const;
  // Several steps on u. Returns whether the walker moved.
  bool make(Walker& walker, Density& density) const;

  Problem observed;  // with a preconditioner
  MarginalMoves marginal;
};

// Runs the warm-up, which fits the proposal.
ImputationMoves warm_up_imputing(const Start& start, std::optional<std::size_t> steps,
                                 Walkers& walkers);

void sample_imputing(const Start& start, const SampleOptions& options, Draws& draws);

}  // namespace krongp
