// Matrices between the missing cells of a grid, or of one copy of a mask that repeats, from each
// factor's whitener at their levels.
#pragma once

#include "evaluate/covariance.hpp"

namespace krongp {

// F is their whitened indicators. With a nugget, each function takes `weights` on that grid or
// copy.
class HoleTables {
 public:
  // `along` flags the factors along which `cells` repeat, and may be empty.
  HoleTables(const Covariance& covariance, const MissingCells& cells, std::vector<bool> along = {});

  Matrix gram(const Vector& weights) const;  // F'F, for weights d

  // F' C_i F + uncentred(i) F'F, for slope_weights(i). Between copies, C_i counts as zero.
  Matrix slope_gram(Index i, const Vector& weights) const;
  Vector slope_weights(Index i) const;
  double uncentred(Index i) const;
  bool is_diagonal(Index i) const {
    return covariance_.is_diagonal(i) || repeats(covariance_.parameters[i].factor);
  }

  // Without a nugget: <(F'F)^-1, F' C_i C_j F> for j <= i, from L^-1.
  Matrix separable_pairs(const Matrix& inverse) const;

  bool repeats(Index k) const { return !along_.empty() && along_[k]; }

  const MissingCells& missing;
  std::vector<Matrix> columns,
      rows;  // W_k at the levels that have a missing cell, and its transpose

 private:
  Matrix slope_rows(Index i) const;  // `rows` of its factor, times C_i

  const Covariance& covariance_;
  std::vector<bool> along_;
  std::vector<Matrix> plain_;  // without a nugget, rows[k] columns[k]
};

}  // namespace krongp
