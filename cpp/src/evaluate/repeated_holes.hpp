// A mask that repeats along some factors. Once those are whitened its copies are independent, so Z
// has a block for each: the same block, or with a nugget one of its own.
#pragma once

#include "evaluate/hole_tables.hpp"
#include "evaluate/holes.hpp"
#include "linalg/symmetric.hpp"

namespace krongp {

// Coefficients on Z are (copies, the pattern's holes).
class RepeatedHoles : public ExactHoles {
 public:
  explicit RepeatedHoles(const Covariance& covariance);

  Vector gather(Vector whitened) const override;
  Vector scatter(const Vector& coefficients) const override;
  Vector excess(const Vector& values) const override;
  Vector variances() const;  // the diagonal of (F'F)^-1

  HoleTerms information_terms() const override;
  Vector traces() const override;

  // A copy's part of some weights, which are empty without a nugget.
  Vector slice(const Vector& weights, Index copy) const {
    return weights.size() > 0 ? mask.slice(weights, copy) : weights;
  }

  const RepeatedMask& mask;
  const HoleTables tables;
  std::vector<Matrix> inverses;  // L^-1 of each distinct copy's F'F = L L'

 private:
  Matrix times_inverses(const MatrixIn& rows, bool transposed) const;
  Vector across_pattern(const std::vector<Matrix>& matrices, Vector values) const;
  Vector on_grid(const Matrix& by_copy) const;
  HoleTerms spectral_terms() const;
  void add_coupling(Index k, const Vector& traces, const Vector& derivatives, Matrix& change) const;

  Index holes_;         // of the pattern
  DenseCholesky root_;  // the one L, without a nugget
  // In the tensor of all copies, and of the other factors' levels that have a hole:
  Shape compact_shape_, compact_starts_, compact_cells_;
};

}  // namespace krongp
