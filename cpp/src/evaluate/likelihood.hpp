// The likelihoods' formulas, from an evaluation that holds the data's members.
#pragma once

#include "evaluate/evaluator.hpp"

namespace krongp {

// The likelihood with theta and sigma2 integrated out, (2.11):
// -(log |Sigma| + log |X' Sigma^-1 X| + freedom log(S^2 + 2 rate)) / 2, summed over any outputs.
struct MarginalLikelihood {
  // Under the problem's own prior on sigma2.
  static MarginalLikelihood of_posterior(const Problem& problem) {
    return {posterior_freedom(problem), problem.precision_rate, problem.output_count(),
            problem.outputs != nullptr, problem.output_rates.get()};
  }
  // (2.5) with sigma2 at its maximum, up to a constant that depends on n - q alone.
  static MarginalLikelihood restricted(const Problem& problem) {
    return {double(problem.freedom()), 0, problem.output_count(), problem.outputs != nullptr,
            nullptr};
  }

  // The sum of squares that sigma2's conditional has on `freedom` degrees; and an output's.
  double squares(double s2) const { return s2 + 2 * rate; }
  double squares(double s2, Index output) const {
    return s2 > 0 && output_rates ? s2 + 2 * (*output_rates)[output] : s2;
  }

  double value(const Evaluation& at) const {
    double logs = by_output ? 0 : std::log(squares(at.s2));
    for (Index j = 0; by_output && j < at.output_s2.size(); ++j)
      logs += at.output_s2[j] == 0 ? 0 : std::log(squares(at.output_s2[j], j));
    return -(count * (at.log_det + at.log_det_gram) + freedom * logs) / 2;
  }

  // The gradient in u is (weight y' Q dSigma Q y - tr Q dSigma) / 2, summed likewise.
  double weight(const Evaluation& at) const { return freedom / squares(at.s2); }
  double weight(double s2, Index output) const {
    return s2 == 0 ? 0 : freedom / squares(s2, output);
  }

  // What the next two need of an evaluation.
  Request scoring() const {
    return {Information::restricted, true, !by_output, by_output ? this : nullptr};
  }
  Vector gradient(const Evaluation& at) const {
    return by_output ? at.gradient : (weight(at) * at.quadratic - at.trace) / 2;
  }
  Matrix expected_curvature(const Evaluation& at) const { return count / 2 * at.schur; }

  double freedom, rate;
  double count;  // of the outputs that vary
  bool by_output;
  const Vector* output_rates;  // the problem's, or null
};

// (y - X theta)' Sigma^-1 (y - X theta) for coefficients on X0. It is S^2 plus their distance from
// their estimate, so no further pass over y is needed.
inline double squares_about(const Evaluation& at, const Vector& theta, Index output = -1) {
  double squares = output < 0 ? at.s2 : at.output_s2[output];
  const double* estimate =
      output < 0 ? at.theta.data() : at.output_theta.data() + output * theta.size();
  for (Index i = 0; i < theta.size(); ++i) {
    double z = 0;
    for (Index j = i; j < theta.size(); ++j) z += at.root(i, j) * (theta[j] - estimate[j]);
    squares += z * z;
  }
  return squares;
}

// The terms of the normal log density (2.3) that depend on u.
inline double normal_log_kernel(const Evaluation& at, const Vector& theta, double sigma2,
                                Index output = -1) {
  return -(at.log_det + squares_about(at, theta, output) / sigma2) / 2;
}

}  // namespace krongp
