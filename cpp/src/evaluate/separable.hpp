// The fast evaluator: a full grid and a mean of monomials, with no nugget or with one factor.
#pragma once

#include "evaluate/evaluator.hpp"
#include "evaluate/factor_state.hpp"
#include "support/buffer.hpp"

namespace krongp {

// The priors come from per-factor summaries, and y is touched once for each factor whose
// parameters, or those of an earlier one, changed. After the first call it allocates nothing.
class SeparableEvaluator : public Evaluator {
 public:
  static bool suits(const Problem& problem);
  explicit SeparableEvaluator(const Problem& problem);

  bool evaluate(const double* u, const Request& request, Evaluation& out) override;
  void replace_response(const Problem& problem) override;
  void expect_grid(const Shape& nodes) override;

 private:
  struct Slot {
    const FactorSolver* solver;
    Index first, count;  // of its parameters, with any estimated nugget
    Index fibres;        // n / n_k
    AxisView core;       // this factor's axis of the mean's core
    AxisView cells;      // and of the grid
    Matrix basis;        // the mean's, in the solver's basis
    std::vector<FactorState> states = {};
    Index newest = 0, current = 0;  // Only the newest state can still apply its slopes.

    FactorState& state() { return states[current]; }
    const Factorization& factored() { return *state().factored; }
  };

  bool update_factors(const double* u, const Request& request);
  void whiten_mean(Evaluation& out);
  void information(Information kind, Evaluation& out);
  void fit_data(bool keep_residual, Evaluation& out);
  // For a single stage. The first returns the sum of squares.
  double whiten_in_place(const Projections& projections);
  template <class Visit>
  void each_block_of_rows(const Visit& visit);
  void subtract_mean(Evaluation& out);
  void score(Evaluation& out);
  void gradient(const double* u, double weight, Evaluation& out);
  double* stage(Index k);

  Problem problem_;
  std::vector<Slot> slots_;
  Matrix core_, spare_core_;  // the whitened X0 is (Z_1 x ... x Z_r) core_' R
  Matrix moved_cores_;        // core_ with each Z' C_i Z applied, (parameters, q c_1 ... c_r)
  Matrix overlaps_;           // H_i, (parameters, q q)
  Vector removed_;
  std::vector<Buffer> stages_;  // y whitened along the first factors
  Index fresh_stages_ = 0;      // how many of them match the current states
  Buffer sums_[2], rows_, block_;
};

}  // namespace krongp
