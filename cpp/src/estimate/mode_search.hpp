// From a problem to its mode, with jitter settled and the prior calibrated.
#pragma once

#include "estimate/multistart.hpp"

namespace krongp {

// The most modes that are kept apart. A posterior with more gets a warning.
constexpr Index kMaxModes = 8;

enum class Goal {
  likelihood,
  posterior,
  sampling,  // the posterior mode roughly, with room around it to evaluate
};

struct ModeSearch {
  Problem problem;                    // with its jitter fixed
  std::optional<Maximum> likelihood;  // the maximum of (2.5), if it can be evaluated
  std::vector<Maximum> maxima;        // of the goal, the highest first
  std::vector<Warning> warnings;
  bool reliable = true;  // whether rounding is small at the modes
  // If the given problem imputes, `problem` is one completion of it, and this is itself with the
  // same jitter and prior.
  std::optional<Problem> observed = {};

  const Problem& settled() const { return observed ? *observed : problem; }
};

ModeSearch search_modes(const Problem& problem, Goal goal, const Vector& hint = {});

// If an empirical Bayes prior that `locate` calibrated has no maximum to be centred on, says so.
std::optional<Warning> arbitrary_prior(const ModeSearch& search);

}  // namespace krongp
