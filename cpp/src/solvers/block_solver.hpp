// What the dense and mirrored solvers share: a block-diagonal matrix, held as packed triangles.
#pragma once

#include "linalg/leading_axis.hpp"
#include "solvers/factor_solver.hpp"

namespace krongp {

class BlockSolver : public FactorSolver {
 public:
  BlockSolver(const Correlation& own, Shape sizes);

  std::unique_ptr<Factorization> make_factorization() const final;
  Cost cost() const final;
  Spectrum spectrum(const double* u, Perturbation added, bool with_slopes) const final;

  // Writes the matrix, in the solver's basis, to the `upper` of each block of `matrix`, and its
  // derivatives to `slopes` unless that is empty.
  virtual void fill(const double* u, Perturbation added, BlockCholesky& matrix,
                    std::vector<BlockTriangle>& slopes) const = 0;

  // Storage for fill().
  BlockCholesky make_matrix() const;
  std::vector<BlockTriangle> make_slopes() const;

  const Shape blocks;  // their sizes
};

// On an even axis a matrix has one value for each lag.
class EvenSolver : public BlockSolver {
 public:
  EvenSolver(const Correlation& own, Shape sizes);

  void fill(const double* u, Perturbation added, BlockCholesky& matrix,
            std::vector<BlockTriangle>& slopes) const final;

 private:
  // `lags` has room for n_k + kPanel numbers on either side of its first.
  virtual void expand(double* lags, Index block, Triangle& out) const = 0;

  std::vector<double> table_;
};

}  // namespace krongp
