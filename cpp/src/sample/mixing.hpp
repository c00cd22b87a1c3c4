// What the draws of Markov chains show to be wrong with them.
#pragma once

#include "sample/draws.hpp"
#include "sample/start.hpp"

namespace krongp {

// Whether chains that made `draws` draws were cut off from a tail that cannot be evaluated.
bool cut_off(const Tally& tally, double draws);
Warning cut_off_warning(const Problem& problem);

// Whether a draw is where the posterior is flat up to its prior's bounds; and the warning for so
// many of them.
bool on_plateau(const Problem& problem, const Vector& u);
std::optional<Warning> plateau_warning(const Problem& problem, Index there, Index draws);

// Whether they made enough proposals to tell that they hardly move.
bool stuck(const Tally& tally);

// The warnings that a run deserves, apart from those that R-hat gives.
std::optional<Warning> divergence_warning(Index divergent, Index trajectories);

std::vector<Warning> mixing_warnings(const Start& start, const Draws& draws, Method method);

}  // namespace krongp
