// Variance-based sensitivity indices of any predictor.
#pragma once

#include "krongp/emulator.hpp"
#include "linalg/dense.hpp"

namespace krongp {

// Each function takes points as rows, and may be called from several threads at once.
struct Predictor {
  Index outputs;
  double cost;  // the flops of one point's mean
  Index cells;  // of the design, which the correlation costs for each pair of points
  std::function<Matrix(const Matrix&)> mean, sd;    // (points, outputs); the second without noise
  std::function<Matrix(const Matrix&)> covariance;  // of one output's errors, up to a factor
};

// `box` has the lower and the upper end of each column.
SobolIndices sobol_indices(const Predictor& predictor, const Matrix& box,
                           const SobolOptions& options);

// The box in `options`, checked, or else `own`.
Matrix chosen_box(const SobolOptions& options, Matrix own);

// F, with rows of unit length, for which F F' is the correlation of a covariance that may have
// rounding errors of about 1e-16 times the prior variance.
Matrix correlation_root(Matrix covariance);

}  // namespace krongp
