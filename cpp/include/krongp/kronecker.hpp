// The Cholesky factor of a Kronecker product, and draws from the model.
#pragma once

#include <memory>

#include "krongp/common.hpp"
#include "krongp/options.hpp"

namespace krongp {

// The lower triangular L for which L L' is the Kronecker product of `matrices`. A tensor has an
// axis for each matrix, and a product costs its size times the sum of the matrices' orders.
class KRONGP_API KroneckerCholesky {
 public:
  // Each matrix is square, symmetric and positive definite.
  explicit KroneckerCholesky(const std::vector<View>& matrices, const Control& control = {});

  std::vector<double> whiten(View tensor, const Control& control = {}) const;  // L^-1 tensor
  std::vector<double> color(View tensor, const Control& control = {}) const;   // L tensor
  std::vector<double> solve(View tensor, const Control& control = {}) const;   // (L L')^-1 tensor
  double log_det() const;

 private:
  struct Impl;
  std::shared_ptr<const Impl> impl_;
};

// y drawn from the model. Of `options`, the mean, covariates, nugget, weights and jitter apply.
KRONGP_API std::vector<double> simulate(std::vector<Factor> factors, const ModelOptions& options,
                                        View xi, double sigma2, View theta, std::uint64_t seed,
                                        const Control& control = {});

}  // namespace krongp
