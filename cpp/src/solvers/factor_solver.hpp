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

class Series;

// What is added to a factor's matrix.
struct Perturbation {
  double jitter = 0;         // on the diagonal
  std::uint64_t dither = 0;  // unless zero, seeds a made-up rounding error in every entry
  double nugget = 0;         // on the diagonal too, in a noisy factorization alone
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

  // After factor(u, added): sums[i] = <X'X - identity I, B_i>, for the (count, n_k) `rows` of X. By
  // default it goes through the slopes. A solver may do better, and take one inverse for all.
  virtual void contract(const double* u, Perturbation added, const MatrixIn& rows, double identity,
                        double* sums);

  // The rest need `with_slopes`.

  // out = C_i x.
  virtual void apply_slope(Index i, const double* x, double* out) const = 0;
  // sums[i] = <in, C_i in> and out = in', for `in` of shape (n_k, fibres); `out` may be null.
  virtual void slope_forms(const double* in, Index fibres, double* out, double* sums) const = 0;
  // C_i itself, by default a column at a time.
  virtual Matrix slope_matrix(Index i, Index size) const;
  // May take the storage of the slopes from another of the same solver, which is done with them.
  virtual void take_slopes_storage(Factorization& /*other*/) {}

  virtual const Series* series() const { return nullptr; }  // if the solver is structured

  double log_det = 0;
  Vector means;
  Matrix gram;  // <C_i, C_j>, for j <= i

 private:
  Matrix columns_;  // for contract()
};

// Sigma_k = V' diag(values) V in the user's order, which a nugget needs.
struct Spectrum {
  Vector values;
  Matrix vectors;              // V
  std::vector<Matrix> slopes;  // V (d Sigma_k / d u_i) V', if they were wanted
  double rounding = 0;         // the error in a small eigenvalue
};

// The same in the solver's basis, where V has blocks on its diagonal and nothing else.
struct Eigensystem {
  Vector values;
  std::vector<Matrix> vectors;              // by block
  std::vector<std::vector<Matrix>> slopes;  // by parameter and block
  double rounding = 0;
};

// Finds one solver's eigensystems. It is reused, as they are, and then allocates nothing.
class Diagonalizer {
 public:
  virtual ~Diagonalizer() = default;

  virtual const Shape& blocks() const = 0;  // their sizes
  virtual void decompose(const double* u, Perturbation added, Eigensystem& out) = 0;
  virtual void add_slopes(const double* u, Perturbation added, Eigensystem& out) = 0;

  // sums[i] = <X' diag(scales) X - diag(diagonal), slope i>, for the rows of X. It needs no slopes.
  virtual void contract(const double* u, const Eigensystem& system, const MatrixIn& rows,
                        const double* scales, const double* diagonal, double* sums) = 0;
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

  // A structured solver works on the sorted levels of one column, and holds no n_k x n_k matrix.
  virtual bool structured() const { return false; }
  virtual std::unique_ptr<Series> make_series(bool noisy) const;
  // Unless null, its series are in this basis instead, as whole strips. It leaves coefficient t
  // where sorted level t was.
  virtual const CosineTransform* series_basis() const { return nullptr; }
  // Some cost more the longer the range is. Their cost() is that of a short one.
  virtual bool slows_with_range() const { return false; }
  virtual Cost cost_at(const double* /*u*/) const { return cost(); }

  // A solver that takes a nugget has the next, and unless it is structured the one after. The first
  // serves a model of this factor alone: it factors Sigma_k + tau I, and has log tau as one more
  // parameter.
  virtual bool takes_nugget() const { return false; }
  virtual std::unique_ptr<Factorization> make_noisy_factorization() const { return nullptr; }
  virtual std::unique_ptr<Diagonalizer> make_diagonalizer() const { return nullptr; }

  // The rest have defaults that serve any solver, at the cost of n_k x n_k matrices.

  // The orthogonal change from the user's order to the solver's basis, along `axis` of `in`. By
  // default it sorts the levels.
  virtual void to_basis(const double* in, const AxisView& axis, double* out) const;

  // L^-1 in the user's order, from one of this solver's factorizations.
  virtual std::unique_ptr<const Whitener> make_whitener(std::unique_ptr<Factorization> factored,
                                                        bool with_slopes) const;

  virtual Spectrum spectrum(const double* u, Perturbation added, bool with_slopes) const;

  // sums[i] = <weights, d Sigma_k / d u_i>, for symmetric weights in the user's order.
  virtual void contract(const double* u, const Matrix& weights, double* sums) const;

  const Correlation& correlation;

 protected:
  Matrix basis_matrix() const;
};

// The solver that suits a factor, which must outlive it. A structured one would have to factor this
// many `series`.
std::unique_ptr<const FactorSolver> choose_solver(const Correlation& correlation, Solver wanted,
                                                  double series);

// The spectrum with its slopes, from the variogram on contrasts. At long ranges this keeps the
// digits that a correlation loses to its leading one.
Spectrum contrast_spectrum(const Correlation& correlation, const double* u, Perturbation added);

}  // namespace krongp
