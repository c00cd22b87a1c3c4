// The marginal posterior of u, the parameters on their unbounded scales.
#pragma once

#include <functional>

#include "evaluate/likelihood.hpp"
#include "evaluate/rounding.hpp"

namespace krongp {

// The model and its densities at one point.
struct State {
  explicit State(const Problem& problem) : u(problem.parameters->size()), at(problem) {}

  double log_density() const { return log_prior + log_likelihood; }

  Vector u;
  Evaluation at;
  double log_prior = 0;       // a density in u; minus infinity where the information vanishes
  double log_likelihood = 0;  // (2.11)
  Rounding rounding;          // of their sum
};

class Density {
 public:
  explicit Density(const Problem& problem, Points points = Points::any);

  // Each fills `state` from its u, and returns false if a matrix cannot be factored there.
  bool posterior(State& state) { return evaluate(state, true, true); }
  bool prior(State& state) { return evaluate(state, true, false); }
  bool likelihood(State& state) { return evaluate(state, false, true); }

  // The likelihood, with its gradient in state.at.
  bool gradient(State& state);

  bool evaluate(State& state, bool with_prior, bool with_data);
  void replace_response(const Problem& changed);

  Problem problem;
  std::unique_ptr<Evaluator> evaluator;

 private:
  void set_prior(State& state);
  bool set_complete_prior(State& state);
  double information_rounding(const Evaluation& at, double& cancellation);

  Information information_;
  ExplicitPrior explicit_prior_;
  MarginalLikelihood likelihood_;
  double count_, log_count_;  // the information's first entry
  Matrix work_;
  Vector column_;
  std::unique_ptr<Density> complete_;  // on the complete grid, if its prior stands in
};

// How far `value` may be from the truth at `state`, which was evaluated with these parts. Where
// the state's cheap bound is above kTrustedRounding / margin this is measured, by evaluating again
// with made-up rounding errors.
double rounding_error(const Problem& problem, const State& state, bool with_prior, bool with_data,
                      double margin = 1,
                      const std::function<double(const State&)>& value = &State::log_density);

// Whether the densities in `state` are good to kTrustedRounding / margin.
inline bool trusted(const Density& density, const State& state, bool with_prior, bool with_data,
                    double margin = 1) {
  return rounding_error(density.problem, state, with_prior, with_data, margin) <=
         kTrustedRounding / margin;
}

}  // namespace krongp
