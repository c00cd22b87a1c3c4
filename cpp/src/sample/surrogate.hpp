// A cheap stand-in for a log prior whose gradient would cost too much.
#pragma once

#include "sample/warp.hpp"

namespace krongp {

// In a warp's coordinates, with r = Warp::radius(x) and the bounded t = kKnee x / r, it is
// a'x + b'r + c't + t'Dt / 2. So each tail is a straight line with its own slope, as the priors'
// are.
struct Surrogate {
  explicit Surrogate(Index size)
      : single(Matrix::Zero(3, size)), paired(Matrix::Zero(size, size)) {}

  // By ridge regression of `values` on the rows of `points`.
  static Surrogate fitted(const Matrix& points, const Vector& values);

  // Returns the value, and adds the gradient. `work` has the size of x.
  double evaluate(const Vector& x, Vector& gradient, Vector& work) const;

  Matrix single;  // a, b and c
  Matrix paired;  // D
};

}  // namespace krongp
