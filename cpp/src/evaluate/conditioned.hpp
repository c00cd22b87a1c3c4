// Any model at one parameter vector, with its whitened mean held explicitly.
#pragma once

#include "evaluate/evaluator.hpp"
#include "evaluate/factored_holes.hpp"
#include "evaluate/iterated_holes.hpp"
#include "evaluate/repeated_holes.hpp"

namespace krongp {

// Serves the evaluations that are not separable, and all predictions. It refers to
// `problem`, but not to its data.
class Conditioned {
 public:
  // The generalised least-squares fit to some values on the grid.
  struct Solution {
    Vector residual;  // whitened, and orthogonal to the mean and the holes
    Vector theta;     // coefficients on X0
    Vector holes;     // what Holes::remove returns, given theta
  };

  // The same for several sets of values, a row each.
  struct Solutions {
    Matrix residuals, thetas, holes;
  };

  Conditioned(const Problem& problem, const double* u, Detail detail);
  Conditioned(const Conditioned&) = delete;

  void require_valid() const;  // throws NumericalError

  Solution solve(const Vector& values) const;
  Solutions solve_rows(const MatrixIn& rows) const;

  // Column j of S X0.
  Vector whitened_column(Index j) const;

  // Sets the members of `out` that need neither data nor derivatives.
  void describe(Evaluation& out) const;

  void information(const HoleTerms& terms, Information kind, Evaluation& out) const;

  // The restricted information where the missing cells are imputed, from probes that are the same
  // at every point.
  void sampled_information(Evaluation& out) const;

  // That of the marginal likelihood of `count` outputs. `residuals` are whitened, each times the
  // root of its quadratic form's weight. It needs slopes only where the function after it says so.
  void gradient(const double* u, const MatrixIn& residuals, double count, Vector& out,
                std::vector<Matrix>* in_matrices = nullptr) const;
  static bool gradient_needs_slopes(const Problem& problem) {
    return problem.long_factor >= 0 || problem.design->field ||
           problem.hole_path != HolePath::factored;
  }

  // For a problem whose path is such.
  const ExactHoles& exact_holes() const { return static_cast<const ExactHoles&>(*holes); }
  const FactoredHoles& factored_holes() const { return static_cast<const FactoredHoles&>(*holes); }
  const RepeatedHoles& repeated_holes() const { return static_cast<const RepeatedHoles&>(*holes); }
  const IteratedHoles& iterated_holes() const { return static_cast<const IteratedHoles&>(*holes); }

  const MeanBasis& mean;
  const Covariance covariance;
  const std::unique_ptr<const Holes> holes;
  bool valid;
  std::vector<Matrix> whitened_bases;  // W_k B_k'

  // S X0 = z' root + Z overlap', where the rows of z are orthonormal and orthogonal to Z.
  Matrix z, root, overlap;

 private:
  // Estimates of the traces that the holes and the mean remove, and unless `gram` is null, of the
  // other terms.
  Vector sampled_traces(Matrix* gram) const;
};

}  // namespace krongp
