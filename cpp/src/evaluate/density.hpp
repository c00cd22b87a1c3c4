// The marginal posterior of u = log parameters.
#pragma once

#include "evaluate/evaluator.hpp"

namespace krongp {

// A log density whose rounding error may exceed this is not trusted without a closer look.
constexpr double kTrustedRounding = 1e-3;

// The model and its densities at one point.
struct State {
  explicit State(const Problem& problem) : u(problem.parameters()), at(problem) {}

  double log_density() const { return log_prior + log_likelihood; }

  Vector u;
  Evaluation at;
  double log_prior = 0;       // a density in u; minus infinity where the information vanishes
  double log_likelihood = 0;  // (2.11)
  double rounding = 0;        // of their sum, estimated on the high side
};

class Density {
 public:
  explicit Density(const Problem& problem);

  // Each fills `state` from its u, and returns false if a matrix cannot be factored there.
  bool posterior(State& state) { return evaluate(state, true, true); }
  bool prior(State& state) { return evaluate(state, true, false); }
  bool likelihood(State& state) { return evaluate(state, false, true); }

  // The standard deviation of the log density's rounding error, measured by fourth differences
  // about `u`. Infinite if some point cannot be evaluated.
  double measure_rounding(const Vector& u, bool with_prior, bool with_data);

  bool evaluate(State& state, bool with_prior, bool with_data);
  void replace_response(const Problem& changed);

  Problem problem;
  std::unique_ptr<Evaluator> evaluator;

 private:
  void set_prior(State& state);

  Information information_;
  ExplicitPrior explicit_prior_;
  double freedom_, log_count_;
  Matrix work_;
};

// Whether the densities in `state` are good to about kTrustedRounding. Rounding that has to be
// measured must be `margin` times smaller still.
bool trusted(Density& density, const State& state, bool with_prior, bool with_data,
             double margin = 1);

}  // namespace krongp
