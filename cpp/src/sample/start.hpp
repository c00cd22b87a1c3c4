// What every sampler starts from: the modes, and the posterior's shape around each.
#pragma once

#include "estimate/mode_search.hpp"
#include "sample/ellipsoid.hpp"

namespace krongp {

// A mode with less than this share of the mass is not worth a warning.
constexpr double kNotableShare = 0.02;

// A log density this far below a mode's is outside its posterior: a draw falls size / 2 on average,
// and one that is twice as spread four times that.
inline double farthest_fall(Index size) { return 20 + 4 * double(size); }

struct Mode {
  Vector u;
  double peak;      // the log density there
  Ellipsoid shape;  // the Laplace approximation, fitted one standard deviation out
  double share;     // of the mass, by that approximation
};

struct Start {
  explicit Start(const Problem& problem);

  // Sets `state` to a draw twice as spread as the posterior about one mode.
  void disperse(const Mode& mode, Density& density, Random& random, State& state) const;

  ModeSearch search;
  std::vector<Mode> modes;  // all that hold mass, the heaviest first
  double ceiling;           // a point whose estimated rounding exceeds this counts as not evaluable
  double omitted = 0;       // the share of the modes that were found and not kept
  std::vector<Warning> warnings;
};

// Evaluates `state`, and says whether a sampler may move there.
inline bool admissible(Density& density, State& state, double ceiling) {
  return state.u.cwiseAbs().maxCoeff() < kLargestExponent && density.posterior(state) &&
         state.rounding.typical <= ceiling;
}

}  // namespace krongp
