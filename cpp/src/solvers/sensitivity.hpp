// How much a covariance magnifies rounding errors, in numbers that its factorisation gives cheaply.
#pragma once

#include <cmath>

namespace krongp {

struct Sensitivity {
  double log_det = 0;        // the error in log |Sigma|
  double whitening = 0;      // the relative error of Sigma in its weakest direction
  double inverse_trace = 1;  // tr Sigma^-1, which magnifies the squared errors in y
  double holes = 0;          // the relative error of the missing cells' Gram matrix
  double products = 0;       // that of the information's inner products, beyond the usual
  // No more than `whitening`: the relative error of Sigma over all directions, and along the data.
  double overall = INFINITY;

  // Extends the Kronecker product by a factor, with `fibres` cells at each of its levels.
  void add_factor(const Sensitivity& factor, double fibres) {
    log_det += fibres * factor.log_det;
    whitening += factor.whitening;
    inverse_trace *= factor.inverse_trace;
    products += factor.products;
  }
};

}  // namespace krongp
