// Several functions interpolated on one tensor grid of Chebyshev nodes over [-1, 1]^r.
#pragma once

#include "linalg/dense.hpp"

namespace krongp {

class Chebyshev {
 public:
  static constexpr Index kMaxNodes = 97;

  // Node i of `count`, ascending from -1 to 1.
  static double node(Index i, Index count);

  Chebyshev() = default;
  // `values` has a row for each function, over the grid of `nodes`, the last axis fastest.
  Chebyshev(const Shape& nodes, const Matrix& values);

  // Sets out[f] to function f at `x`, for first <= f < last.
  void evaluate(const double* x, Index first, Index last, double* out) const;

  // Function f on the tensor grid of each axis's `points`, or on another grid of nodes.
  Vector on_grid(Index f, const std::vector<Vector>& points) const;
  Vector at_nodes(Index f, const Shape& nodes) const;

  // For each degree along `axis`, the summed size of function f's coefficients.
  Vector spectrum(Index f, Index axis) const;

 private:
  Shape nodes_;
  Matrix coefficients_;
};

}  // namespace krongp
