// A change of each coordinate that makes a skewed distribution nearly normal.
#pragma once

#include "linalg/dense.hpp"

namespace krongp {

// u = centre + scale (x - skew (sqrt(x^2 + kKnee^2) - kKnee)), a hyperbola with |skew| < 1. An
// input that hardly matters has a long tail below and a wall above, which a positive skew evens
// out.
struct Warp {
  // The bend is spread over about this many standard deviations on either side.
  static constexpr double kKnee = 2;

  // From three quantiles of each column of `draws`, which count as far as they outnumber `doubt`.
  static Warp fitted(const Matrix& draws, const Warp& before, double doubt);

  static double radius(double x) { return std::sqrt(x * x + kKnee * kKnee); }
  double slope(Index i, double x) const { return scale[i] * (1 - skew[i] * x / radius(x)); }

  void to_parameters(const Vector& x, Vector& u) const;
  void from_parameters(const Vector& u, Vector& x) const;
  double log_jacobian(const Vector& x) const;
  // Turns the gradient of a log density in u into that of its log density in x.
  void pull_back(const Vector& x, Vector& gradient) const;

  Vector centre, scale, skew;
};

}  // namespace krongp
