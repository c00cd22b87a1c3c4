// An orthonormal basis of the columns of X.
#pragma once

#include "model/missing_cells.hpp"
#include "model/monomials.hpp"

namespace krongp {

// The core works with X0, an orthonormal basis of X, and converts theta at the end. The
// monomials' part of X0 is never formed: column j is (B_1 x ... x B_r)' core.row(j), for a few
// orthonormal rows B_k on each factor.
class MeanBasis {
 public:
  // `covariates` are on the design's grid, and have its scales already.
  MeanBasis(const Design& design, const MissingCells& missing, const ModelOptions& options,
            View covariates);

  Index size() const { return core.rows() + dense.rows(); }

  // Column j of X0, n numbers.
  Vector column(Index j) const;

  void subtract(const Vector& coefficients, Vector& values) const;  // X0 coefficients

  // Subtracts from `values`, which are zero in the missing cells, their least-squares fit to the
  // observed cells, and returns its coefficients.
  Vector remove_trend(const MissingCells& missing, Vector& values) const;
  // The same for each row.
  Matrix remove_trends(const MissingCells& missing, MatrixOut rows) const;

  Monomials monomials;
  std::vector<Matrix> bases;  // B_k, (c_k, n_k)
  Matrix core;                // (monomials, c_1 ... c_r)
  Matrix dense;               // the covariates' columns of X0, (covariates, n)
  Vector dense_rounding;      // the error in an entry of each of those
  Matrix from_raw;            // X0 = [rewritten monomials, covariates] from_raw
  Matrix to_user, from_user;  // X0 = X to_user, and X = X0 from_user
  double log_det_user = 0;    // log |X' A X| - log |X0' A X0|, for any A

 private:
  void add_monomials(const Design& design, Matrix& root);
  void add_covariates(const Design& design, View covariates, Matrix& root);
  Vector project(const Vector& values) const;

  std::vector<Matrix> expanders_;  // B_k'
  Matrix observed_root_;           // R with R'R = X0'X0 on the observed cells
};

}  // namespace krongp
