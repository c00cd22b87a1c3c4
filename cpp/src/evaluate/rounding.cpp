#include "evaluate/rounding.hpp"

namespace krongp {

double mean_rounding(const Problem& problem, const Evaluation& at) {
  const MeanBasis& mean = *problem.mean;
  double error = double(mean.size()) * at.sensitivity.whitening;
  for (Index c = 0, j = mean.core.rows(); c < mean.dense.rows(); ++c, ++j) {
    error += unbounded_from_one(mean.dense_rounding[c] * std::sqrt(at.sensitivity.inverse_trace) /
                                at.root(j, j));
  }
  return error;
}

// An error in a factor's entries is magnified by that factor's conditioning. One in y is magnified
// by the product of them all, and is what limits smooth data on many factors.
Rounding likelihood_rounding(const Problem& problem, const Evaluation& at) {
  const Sensitivity& sensitivity = at.sensitivity;
  const MeanBasis& mean = *problem.mean;
  const double n = double(problem.design->size);
  const double shared = sensitivity.holes + mean_rounding(problem, at);
  Rounding rounding;
  const auto add = [&](double in_y, const double* theta, double s2) {
    for (Index c = 0; c < mean.dense.rows(); ++c)
      in_y += std::abs(theta[mean.core.rows() + c]) * mean.dense_rounding[c];
    // The whitened error's length, as a share of the whitened residual's.
    const double share = unbounded_from_one(in_y * std::sqrt(sensitivity.inverse_trace / s2));
    rounding.typical += sensitivity.log_det + (std::sqrt(n) + n * share / 2) * share;
    rounding.bound += n * (2 * std::min(sensitivity.whitening, sensitivity.overall) + 2 * share);
    rounding += shared;
  };
  const Outputs* outputs = problem.outputs.get();
  if (!outputs) add(problem.response->residual_rounding, at.theta.data(), at.s2);
  for (Index j = 0; outputs && j < outputs->size(); ++j) {
    if (outputs->varies(j))
      add(outputs->residual_rounding[j], at.output_theta.data() + j * mean.size(), at.output_s2[j]);
  }
  return rounding;
}

}  // namespace krongp
