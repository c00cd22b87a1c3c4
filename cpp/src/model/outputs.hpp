// The data of a model whose outputs each have their own theta and sigma2.
#pragma once

#include "model/mean_basis.hpp"

namespace krongp {

// Output j is offsets[j] + X0 trends.row(j)' + residuals.row(j)'. One that never varies, or that
// the mean fits exactly, has a residual of zeros and no part in the likelihood.
struct Outputs {
  Outputs() = default;
  // `y` is (cells, outputs).
  Outputs(const Observations& observations, const MissingCells& missing, const MeanBasis& mean,
          View y);

  Index size() const { return residuals.rows(); }
  bool varies(Index j) const { return rounding[j] > 0; }
  Outputs chosen(const Shape& which) const;
  // At most `most` of those that vary, evenly spread.
  Shape spread(Index most) const;

  Matrix residuals;  // zero in the missing cells
  Matrix trends;
  Matrix deviations;  // of merged repeats from their means, for each cell of y
  Vector offsets;
  Vector within;  // the sum of squares among merged repeats
  // As in Response; the first is zero for an output that does not vary.
  Vector rounding, residual_rounding;
  Index varying = 0;
};

// The length of the rounding errors of `count` values up to `largest` in size, on the high side.
double own_rounding(double largest, Index count);

}  // namespace krongp
