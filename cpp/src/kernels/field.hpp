// The Matern field on two or three even axes, whose eigenvectors are the cosine basis.
//
// With l_k = (2 - 2 cos(pi p / n_k)) / step_k^2 at frequency p of axis k, one scale's eigenvalues
// are (1 + sum_k l_k / xi_k^2)^-(alpha + d / 2), scaled to a mean of one. Each further scale has
// every xi_k of the one before divided by its ratio. Scale j takes its share of the variance that
// those before it leave.
#pragma once

#include "kernels/correlation.hpp"
#include "linalg/cosine.hpp"

namespace krongp {

// Immutable. `u` holds the ranges, any alpha, the shares and the ratios.
class Field {
 public:
  static constexpr Index kMostAxes = 3, kMostScales = 6;

  // Checks them, and refers to them.
  explicit Field(const std::vector<Correlation>& factors);

  // Sets the n `values` to the eigenvalues, and unless it is null the (parameters, n) `slopes` to
  // their derivatives.
  void spectrum(const double* u, double* values, double* slopes) const;
  // Beyond the raster's size a longer range only adds a constant, whose rounding would drown the
  // rest. This lowers its eigenvalue to one that still dwarfs the others and the `noise`.
  void limit_constant(double* values, double noise) const;

  // The field for a unit sigma2, from its eigenvalues and n standard normals.
  Vector colour(const Vector& values, Vector normals) const;

  // The (count, n_k) weights of axis k's levels in a linear interpolation at `points`, or in its
  // derivative.
  Matrix interpolation(Index k, const double* points, Index count, bool derivative = false) const;

  const CosineTransform& transform(Index k) const { return *transforms_[k]; }

  std::vector<Parameter> parameters;

 private:
  struct Scale;
  void add_axis(const Correlation& axis);
  template <class Visit>
  void each_vector(const std::vector<Vector>& terms, Index first_row, Index last_row,
                   const Visit& visit) const;

  const std::vector<Correlation>& factors_;
  Kernel kernel_;
  Shape shape_;
  std::vector<std::unique_ptr<const CosineTransform>> transforms_;
  std::vector<Vector> laplacians_;  // l_k
};

}  // namespace krongp
