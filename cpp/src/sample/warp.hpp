// A change of each coordinate that makes a skewed distribution nearly normal.
#pragma once

#include "linalg/dense.hpp"

namespace krongp {

// Each coordinate is centre + scale (x - skew (sqrt(x^2 + kKnee^2) - kKnee)), a hyperbola with
// |skew| < 1. An input that hardly matters has a long tail below and a wall above, which a positive
// skew evens out.
//
// For smooth data all ranges grow together along a ridge, and it is the offsets from that ridge
// that have such shapes. So u_i is its coordinate plus lean_i times that of one parameter, the
// pivot.
struct Warp {
  // The bend is spread over about this many standard deviations on either side.
  static constexpr double kKnee = 2;

  // With no skew, for a normal distribution.
  static Warp linear(const Vector& centre, const Matrix& covariance);
  // Moves `share` of the way to what three quantiles of the draws, a row each, ask for.
  void bend(const Matrix& draws, double share);

  // du / dx at the centre, and its inverse.
  Matrix jacobian() const;
  Matrix inverse_jacobian() const;

  static double radius(double x) { return std::sqrt(x * x + kKnee * kKnee); }
  double slope(Index i, double x) const { return scale[i] * (1 - skew[i] * x / radius(x)); }

  void to_parameters(const Vector& x, Vector& u) const;
  void from_parameters(const Vector& u, Vector& x) const;
  double log_jacobian(const Vector& x) const;
  // Turns the gradient of a log density in u into that of its log density in x.
  void pull_back(const Vector& x, Vector& gradient) const;

  Vector centre, scale, skew, lean;  // The pivot has no lean.
  Index pivot = 0;
};

}  // namespace krongp
