// The solver seam: what the Kronecker algebra needs of one factor's matrix.
//
// With Sigma_k = L L' and B_i = L^-1 (d Sigma_k / d u_i) L^-T, let C_i = B_i - means[i] I, where
// means[i] = tr B_i / n_k. Sigma_k includes any jitter, and `u` is the factor's own parameters.
#pragma once

#include "kernels/correlation.hpp"
#include "linalg/projections.hpp"
#include "solvers/sensitivity.hpp"
#include "solvers/whitener.hpp"

namespace krongp {

// What is added to a factor's matrix.
struct Perturbation {
  double jitter = 0;         // on the diagonal
  std::uint64_t dither = 0;  // unless zero, seeds a made-up rounding error in every entry
};

// L at one parameter vector, in the solver's basis. It is reused, and then allocates nothing.
class Factorization {
 public:
  virtual ~Factorization() = default;

  // Sets the data members. False if the matrix is not positive definite.
  virtual bool factor(const double* u, Perturbation added, bool with_slopes) = 0;

  // Sets the (count, n_k) `out` to L^-1 times each row of `rows`, and estimates the sensitivity.
  virtual Sensitivity whiten_rows(const double* rows, Index count, double* out) const = 0;

  // out = (L^-1 in)', for `in` of shape (n_k, fibres); `out` may be null. With `projections`,
  // returns the sum of the result's squares.
  virtual double whiten_leading(const double* in, Index fibres, double* out,
                                const Projections* projections) const = 0;

  // The rest need `with_slopes`.

  // out = C_i x.
  virtual void apply_slope(Index i, const double* x, double* out) const = 0;
  // sums[i] = <in, C_i in> and out = in', for `in` of shape (n_k, fibres); `out` may be null.
  virtual void slope_forms(const double* in, Index fibres, double* out, double* sums) const = 0;
  // C_i itself, by default a column at a time.
  virtual Matrix slope_matrix(Index i, Index size) const;
  // May take the storage of the slopes from another of the same solver, which is done with them.
  virtual void take_slopes_storage(Factorization& /*other*/) {}

  double log_det = 0;
  Vector means;
  Matrix gram;  // <C_i, C_j>, for j <= i
};

// Sigma_k = V' diag(values) V in the user's order, which a nugget needs.
struct Spectrum {
  Vector values;
  Matrix vectors;              // V
  std::vector<Matrix> slopes;  // V (d Sigma_k / d u_i) V', if they were wanted
  double rounding = 0;         // the error in a small eigenvalue
};

// Whatever can be prepared before the parameters are known. Immutable.
class FactorSolver {
 public:
  // Roughly, overheads included.
  struct Cost {
    double factoring;  // flops of a factorization with its slopes
    double per_cell;   // flops of whitening along this factor
    double storage;    // numbers in a factorization without its slopes
  };

  explicit FactorSolver(const Correlation& own) : correlation(own) {}
  virtual ~FactorSolver() = default;

  virtual std::unique_ptr<Factorization> make_factorization() const = 0;
  virtual Cost cost() const = 0;

  // The rest have defaults that serve any solver, at the cost of n_k x n_k matrices.

  // The orthogonal change from the user's order to the solver's basis, along `axis` of `in`. By
  // default it sorts the levels.
  virtual void to_basis(const double* in, const AxisView& axis, double* out) const;

  // L^-1 in the user's order, from one of this solver's factorizations.
  virtual std::unique_ptr<const Whitener> make_whitener(std::unique_ptr<Factorization> factored,
                                                        bool with_slopes) const;

  virtual Spectrum spectrum(const double* u, Perturbation added, bool with_slopes) const;

  const Correlation& correlation;

 protected:
  Matrix basis_matrix() const;
};

// The solver that suits a factor, which must outlive it.
std::unique_ptr<const FactorSolver> choose_solver(const Correlation& correlation);

// The spectrum with its slopes, from the variogram on contrasts. At long ranges this keeps the
// digits that a correlation loses to its leading one.
Spectrum contrast_spectrum(const Correlation& correlation, const double* u, Perturbation added);

}  // namespace krongp
