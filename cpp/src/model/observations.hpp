// How the cells of y, with their weights and repeats, lie on the grid that the core works on.
#pragma once

#include "krongp/options.hpp"
#include "linalg/dense.hpp"

namespace krongp {

// Repeats of a cell are merged into their weighted mean, their total weight, and a sum of squares
// about that mean. The core then multiplies each cell by the square root of its weight, which keeps
// Sigma a Kronecker product if those weights are one. If the totals are not, or repeats have
// different covariates, the repeats stay cells of their own.
class Observations {
 public:
  Observations(std::vector<Factor> given, View y, const ModelOptions& options);

  bool merged() const { return !cell_of.empty(); }
  bool weighted() const { return weights.size() > 0; }
  Index cells() const { return Index(seen.size()); }  // of y, without the outputs
  // The core's cell for cell i of y.
  Index cell(Index i) const { return merged() ? cell_of[i] : i; }
  // Refuses data of another size, or with other missing cells.
  void check(View y) const;
  // Sets the core's `cells` to the weighted means of some values, which lie `stride` apart, or to
  // NaN. Returns the weighted sum of squares about them, and if repeats were merged sets each
  // value's deviation from its mean.
  double gather(const double* values, Index stride, double* means, double* deviations) const;
  // The covariates on the core's grid, with the scales.
  std::vector<double> covariates(const std::vector<double>& given) const;

  std::vector<Factor> factors;  // as given
  Shape shape, core_shape;
  Index outputs;
  std::vector<bool> seen;   // for each cell of y
  Shape cell_of;            // empty unless repeats were merged
  Index repeats = 0;        // the observed cells that merging took away
  std::vector<Shape> kept;  // for each factor, the user's level that each of the core's is

  // These are empty without weights or merging. Weights are in `unit`s, so that the largest on the
  // core's grid is one.
  Vector weights;                    // of each cell of y
  std::vector<Vector> level_scales;  // of each factor, or empty where they are all alike
  Vector scales;                     // their product: the root of the weight of each core's cell
  double unit = 1;
  double typical = 1;      // the geometric mean of the user's weights
  double log_weights = 0;  // the sum over the observed cells

 private:
  void read_weights(const ModelOptions& options);
  bool merge(const ModelOptions& options);
  bool split(const Vector& totals);
  Index core_size() const { return AxisView(core_shape, 0).fibres() * core_shape[0]; }

  Shape source_;  // for each of the core's cells, a cell of y that it stands for
};

}  // namespace krongp
