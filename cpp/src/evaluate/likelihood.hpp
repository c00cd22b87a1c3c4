// The likelihoods' formulas, from an evaluation that holds the data's members.
#pragma once

#include "evaluate/evaluator.hpp"

namespace krongp {

// The likelihood with theta and sigma2 integrated out, (2.11):
// -(log |Sigma| + log |X' Sigma^-1 X| + freedom log(S^2 + 2 rate)) / 2.
struct MarginalLikelihood {
  // Under the problem's own prior on sigma2.
  static MarginalLikelihood of_posterior(const Problem& problem) {
    return {posterior_freedom(problem), problem.precision_rate};
  }
  // (2.5) with sigma2 at its maximum, up to a constant that depends on n - q alone.
  static MarginalLikelihood restricted(const Problem& problem) {
    return {double(problem.freedom()), 0};
  }

  // The sum of squares that sigma2's conditional has on `freedom` degrees.
  double squares(double s2) const { return s2 + 2 * rate; }

  double value(const Evaluation& at) const {
    return -(at.log_det + at.log_det_gram + freedom * std::log(squares(at.s2))) / 2;
  }
  // The gradient in u is (weight y' Q dSigma Q y - tr Q dSigma) / 2.
  double weight(const Evaluation& at) const { return freedom / squares(at.s2); }
  // Needs the score and the restricted information.
  Vector gradient(const Evaluation& at) const { return (weight(at) * at.quadratic - at.trace) / 2; }

  double freedom, rate;
};

// (y - X theta)' Sigma^-1 (y - X theta) for coefficients on X0. It is S^2 plus their distance from
// their estimate, so no further pass over y is needed.
inline double squares_about(const Evaluation& at, const Vector& theta) {
  double squares = at.s2;
  for (Index i = 0; i < theta.size(); ++i) {
    double z = 0;
    for (Index j = i; j < theta.size(); ++j) z += at.root(i, j) * (theta[j] - at.theta[j]);
    squares += z * z;
  }
  return squares;
}

// The terms of the normal log density (2.3) that depend on u.
inline double normal_log_kernel(const Evaluation& at, const Vector& theta, double sigma2) {
  return -(at.log_det + squares_about(at, theta) / sigma2) / 2;
}

}  // namespace krongp
