// What an evaluation needs of one factor at one value of its parameters.
#pragma once

#include "evaluate/sensitivity.hpp"
#include "model/correlation.hpp"

namespace krongp {

// Fills and factors one factor's matrix. With `slopes`, it also leaves there the halves of
// C_i = B_i - means[i] I, where B_i = L^-1 (d Sigma_k / d u_i) L^-T and means[i] = tr B_i / n_k.
bool factor_correlation(const Correlation& correlation, const double* u, Perturbation added,
                        BlockCholesky& chol, std::vector<BlockTriangle>* slopes, double* means);

// Sets the (count, n) `out` to L^-1 times each row of `rows`, and estimates the factor's
// sensitivity to the errors of `correlation`, on the high side.
Sensitivity whiten_rows(const Correlation& correlation, const BlockCholesky& chol, const double* rows, Index count, double* out);

// Summaries that leave nothing of the derivative matrices' size behind. With B the factor's
// basis for the mean, (c, n_k), the whitened basis is L^-1 B' = Z T.
struct FactorState {
  FactorState(const Correlation& correlation, Index basis_size);

  // `slopes` is working space, or null if the members from `means` on are not wanted.
  bool compute(const Correlation& correlation, const Matrix& basis, const double* u, Perturbation added,
               std::vector<BlockTriangle>* slopes);

  bool holds(const double* u, bool with_slopes) const {
    return valid && (has_slopes || !with_slopes) && std::equal(point.begin(), point.end(), u);
  }

  std::vector<double> point;
  bool valid = false, has_slopes = false;

  BlockCholesky chol;
  double log_det = 0;
  Sensitivity sensitivity;
  Matrix z;  // Z', (c, n_k)
  Matrix t;  // (c, c)

  Vector means;
  Matrix gram;    // <C_i, C_j>, for j <= i
  Matrix moved;   // (C_i Z)', (p c, n_k)
  Matrix single;  // Z' C_i Z, (p, c c)
  Matrix paired;  // Z' C_i C_j Z, (p p, c c), for j <= i
};

}  // namespace krongp
