// The eigenproblem of a diagonal matrix plus one of rank one, diag(poles) + rho z z'.
#pragma once

#include "linalg/simd.hpp"

namespace krongp {

// Each array has room for `count` rounded up to whole vectors, and one number more.
struct SecularEquation {
  // Sets origins and offsets. The poles ascend strictly, no z is zero, and rho is positive.
  void solve();

  // After solve(): sets out[places[j] * stride + i] to entry j of the i-th eigenvector, where
  // `stride` is whole vectors. It overwrites z with the vector for which the roots are exact,
  // which makes the eigenvectors orthogonal however close they lie (Gu and Eisenstat 1994).
  void vectors(const Index* places, double* out, Index stride);

  Index count;
  double rho;
  double *poles, *z;
  double *origins,
      *offsets;  // Each root is its nearer pole plus an offset, which keeps its digits.
};

}  // namespace krongp
