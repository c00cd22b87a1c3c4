// The eigenvalues of Sigma + tau I on a full grid, and the sums over them. Each takes O(n) flops.
#pragma once

#include "evaluate/evaluator.hpp"
#include "support/buffer.hpp"

namespace krongp {

// With l the products of the factors' eigenvalues, d = 1 / (l + tau). Along factor k,
// l = lambda_a o_f for level a and fibre f, and w = o_f d. Nothing allocates after its first call.
class GridSpectrum {
 public:
  explicit GridSpectrum(const Problem& problem);

  // Sets log_det and the sensitivity in `out`, and returns the sum of d y^2; `y` may be null.
  double set(const std::vector<const Eigensystem*>& systems, double nugget, const double* y,
             Evaluation& out);

  // The rest follow set().

  // The sum of w over the fibres, for each level of factor k.
  const double* level_sums(Index k);

  // Sets the members of `out` that Evaluation::finish_information completes, as if there were no
  // mean. The systems must have their slopes.
  void information(const std::vector<const Eigensystem*>& systems, Evaluation& out);

  // Sets `out` to o for factor k on the corner of the grid that has this shape, with `instead` in
  // place of factor `replaced`'s eigenvalues.
  void fill_others(Index k, const Shape& corner, double* out, Index replaced = -1,
                   const double* instead = nullptr) const;

  const Vector& values(Index k) const { return factors_[k].values; }
  const double* others(Index k) const { return factors_[k].others.data(); }
  const double* products() const { return products_.data(); }
  double inverse_sum() const { return inverse_sum_; }
  double tau = 0;

 private:
  struct Factor {
    Vector values, others;  // the second padded with zeros to whole vectors
    double largest_other = 0;
    // By level, the sums of w, w^2, w^3 and w d, and the largest w; all padded.
    Vector w, w2, w3, wd, most;
    bool summed = false;
    Matrix diagonals;  // of each slope
    Matrix by_fibre;   // for each slope, the sum over levels of its diagonal times lambda w d
  };

  void set_values(const std::vector<const Eigensystem*>& systems);
  void sum_levels(Index k, Index slopes);
  void add_off_diagonals(Index k, const Eigensystem& system, Matrix& gram);
  void add_diagonals(Index k, Evaluation& out);
  void add_nugget(Evaluation& out);

  const Design& design_;
  const Parameters& parameters_;
  std::vector<Factor> factors_;
  Buffer products_, work_;
  Matrix pieces_;  // of the sums over the grid, in a fixed order
  Vector errors_;  // of the diagonal of the information
  double inverse_sum_ = 0, inverse_squares_ = 0;
};

}  // namespace krongp
