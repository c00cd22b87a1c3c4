// A candidate's fit to all the runs, and its refits without each fold; or one fit of a warp.
#pragma once

#include "ensemble/folds.hpp"
#include "ensemble/member.hpp"

namespace krongp {

struct Job {
  Ensemble runs;  // standardised
  Candidate candidate;
  std::uint64_t seed;  // of the folds
  enum class Task : Index { fit, validate, learn_warp } task;
  Index fold = -1;  // that learning a warp leaves out, if any
  Matrix bends =
      {};  // of a warped candidate: a row for all the runs, and then one without each fold
};

struct Trial {
  bool succeeded() const { return estimates.u.size() > 0; }

  Estimates estimates;
  double likelihood = 0;  // of its last part at the estimates, for each output
  Matrix mean, sd;        // at each fold's cells in turn, with noise
};

// A candidate that these runs cannot support, as when its mean is collinear, does not succeed.
Trial run_trial(const Job& job);

// Roughly, its flops.
double trial_cost(const Job& job, Index folds);

}  // namespace krongp
