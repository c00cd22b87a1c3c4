// One factor's correlation matrix and its derivatives.
#pragma once

#include "linalg/modes.hpp"
#include "model/layout.hpp"
#include "model/profile.hpp"

namespace krongp {

// What is added to a factor's matrix.
struct Perturbation {
  double jitter = 0;         // on the diagonal
  std::uint64_t dither = 0;  // unless zero, seeds a made-up rounding error in every entry
};

// Here and throughout the core, `u` is the logarithm of the parameters, in the user's units,
// and derivatives are with respect to it.
class Correlation {
 public:
  // The distances that one parameter acts on.
  struct Scale {
    double widest, closest;
  };

  explicit Correlation(Factor factor);

  Index size() const { return Index(layout.order.size()); }
  Index parameters() const { return Index(scales.size()); }

  // Storage for fill().
  BlockCholesky make_matrix() const;
  std::vector<BlockTriangle> make_slopes() const;

  // Writes Sigma_k + jitter I, in the layout's basis, to the `upper` of each block of `matrix`,
  // and its derivatives to `slopes` unless that is null.
  void fill(const double* u, Perturbation added, BlockCholesky& matrix,
            std::vector<BlockTriangle>* slopes) const;

  // 11' - Sigma_k in the user's order, with each entry good to its own last digits, and then the
  // derivatives of Sigma_k.
  std::vector<Matrix> variogram(const double* u, std::uint64_t dither) const;

  // The correlations of `count` points with `others`, (count, other_count), without jitter.
  Matrix between(const double* u, const double* points, Index count, const double* others,
                 Index other_count) const;

  Factor factor;
  Layout layout;
  Profile profile;
  std::vector<Scale> scales;
  double entry_rounding;  // the relative error of an entry, roughly

 private:
  // The distance that parameter i sees, in units of its widest.
  double distance(Index i, const double* a, const double* b) const;
  void measure();
  void fill_even(const double* u, Perturbation added, BlockCholesky& matrix, BlockTriangle* slope) const;
  void expand_lags(double* lags, Index block, Triangle& out) const;

  std::vector<double> log_units_;
  std::vector<double> lags_;      // an even axis: tabulated distances by lag
  std::vector<Triangle> tables_;  // otherwise: tabulated distances, one table a parameter
};

}  // namespace krongp
