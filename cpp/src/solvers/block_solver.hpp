// What the dense and mirrored solvers share: a block-diagonal matrix, held as packed triangles.
#pragma once

#include "linalg/leading_axis.hpp"
#include "solvers/factor_solver.hpp"

namespace krongp {

class BlockSolver : public FactorSolver {
 public:
  BlockSolver(const Correlation& own, Shape sizes);

  std::unique_ptr<Factorization> make_factorization() const final;
  bool takes_nugget() const final { return true; }
  std::unique_ptr<Factorization> make_noisy_factorization() const final;
  std::unique_ptr<Diagonalizer> make_diagonalizer() const final;
  Cost cost() const final;
  Spectrum spectrum(const double* u, Perturbation added, bool with_slopes) const final;
  void contract(const double* u, const Matrix& weights, double* sums) const final;

  // Writes the matrix, in the solver's basis, to the `upper` of each block of `matrix`, and its
  // derivatives to the first of `slopes` unless that is empty.
  virtual void fill(const double* u, Perturbation added, BlockCholesky& matrix,
                    std::vector<BlockTriangle>& slopes) const = 0;

  // Adds to sums[i] the weighted_sum() of one block of derivative i. `spare` is the caller's
  // storage.
  virtual void add_weighted_slopes(const double* u, Index block, const Triangle& weights,
                                   Triangle& spare, double* sums) const = 0;

  // Storage for those.
  BlockCholesky make_matrix() const;
  BlockTriangle make_triangles() const;

  const Shape blocks;  // their sizes
};

// The solver that serves any factor.
std::unique_ptr<const FactorSolver> make_dense_solver(const Correlation& correlation);

// On an even axis a matrix has one value for each lag.
class EvenSolver : public BlockSolver {
 public:
  EvenSolver(const Correlation& own, Shape sizes);

  void fill(const double* u, Perturbation added, BlockCholesky& matrix,
            std::vector<BlockTriangle>& slopes) const final;
  void add_weighted_slopes(const double* u, Index block, const Triangle& weights, Triangle& spare,
                           double* sums) const final;

 private:
  // Returns the correlation at each lag, which `wanted` derivatives follow at steps of lag_room().
  double* at_lags(const double* u, Index wanted) const;
  Index lag_room() const { return 2 * (Index(table_.size()) + kPanel); }

  // `lags` has room for n_k + kPanel numbers on either side of its first.
  virtual void expand(double* lags, Index block, Triangle& out) const = 0;

  std::vector<double> table_;
};

}  // namespace krongp
