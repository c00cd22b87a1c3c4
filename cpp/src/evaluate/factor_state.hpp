// What an evaluation needs of one factor at one value of its parameters.
#pragma once

#include "solvers/factor_solver.hpp"

namespace krongp {

// Summaries that leave nothing of the derivative matrices' size behind. With B the factor's
// basis for the mean, (c, n_k), the whitened basis is L^-1 B' = Z T.
struct FactorState {
  FactorState(const FactorSolver& solver, bool noisy, Index basis_size);

  bool compute(const Matrix& basis, const double* u, Perturbation added, bool with_slopes);

  bool holds(const double* u, bool with_slopes) const {
    return valid && (has_slopes || !with_slopes) && std::equal(point.begin(), point.end(), u);
  }

  std::vector<double> point;
  bool valid = false, has_slopes = false;

  std::unique_ptr<Factorization> factored;
  Sensitivity sensitivity;
  Matrix z;  // Z', (c, n_k)
  Matrix t;  // (c, c)

  Matrix moved;   // (C_i Z)', (p c, n_k)
  Matrix single;  // Z' C_i Z, (p, c c)
  Matrix paired;  // Z' C_i C_j Z, (p p, c c), for j <= i
};

}  // namespace krongp
