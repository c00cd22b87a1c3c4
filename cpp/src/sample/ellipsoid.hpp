// The location and scale of a normal or Student t distribution.
#pragma once

#include "linalg/dense.hpp"
#include "support/random.hpp"

namespace krongp {

// The scale matrix is (R'R)^-1.
struct Ellipsoid {
  // out = from + stretch R^-1 z, for a standard normal z.
  void jump(const Vector& from, double stretch, Random& random, Vector& out) const;
  // |R (u - centre)|^2.
  double distance(const Vector& u) const;
  double log_volume() const { return -log_det_from_root(root.data(), root.rows()) / 2; }
  Matrix covariance() const;
  // False, and no change, if `covariance` is not positive definite.
  bool set_covariance(Matrix covariance);

  Vector centre;
  Matrix root;
};

}  // namespace krongp
