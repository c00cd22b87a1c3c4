// Predictions at the design's own cells, along a long axis.
#pragma once

#include "predict/kriging.hpp"

namespace krongp {

// With k a cell's whitened correlations, which leave out any jitter, each result has a number for
// each cell.
class OwnLevels {
 public:
  // Without `correlated`, only removed_precision() may be called.
  OwnLevels(const Kriging& kriging, bool correlated);

  Vector correlate(const Vector& whitened) const;  // <k, whitened>
  // What the holes and the mean take from the diagonal of Sigma^-1.
  Vector removed_precision() const;
  // The variance of a prediction's error, with noise; and unless it is null, the weight in that
  // prediction of the cell's own value. `columns` are those of X0.
  void errors(const Matrix& columns, Vector& variance, Vector* weight) const;

 private:
  void correlate(Slab& slab) const;
  void solve(Slab& slab) const;  // S'
  void add_products(const Slab& a, const Slab& b, Vector& sums) const;

  const Conditioned& state_;
  const Covariance& covariance_;
  const LongAxis& axis_;
  std::vector<Matrix> adjoints_, cross_;  // of the other factors: W_k', and Sigma_k W_k'
};

}  // namespace krongp
