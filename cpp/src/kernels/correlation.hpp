// One factor: its levels, and the correlation function on them.
#pragma once

#include "kernels/correlation_function.hpp"
#include "kernels/levels.hpp"

namespace krongp {

// `u` holds this factor's parameters alone.
class Correlation {
 public:
  explicit Correlation(Factor factor, bool may_repeat = false, Vector level_scales = {});

  Index size() const { return Index(levels.order.size()); }
  Index parameters() const { return Index(function->parameters.size()); }
  const double* point(Index i) const { return factor.points.data() + i * Index(factor.columns); }

  // On one column: a sorted level's coordinate and scale, and how many levels lie below a place.
  double place(Index sorted) const {
    return factor.points[levels.sorted ? sorted : levels.order[sorted]];
  }
  double sorted_scale(Index sorted) const { return scales[levels.order[sorted]]; }
  Index levels_below(double place) const {
    return std::partition_point(levels.order.begin(), levels.order.end(),
                                [&](Index i) { return factor.points[i] < place; }) -
           levels.order.begin();
  }

  // Distance d between two points, in units of its widest.
  double distance(Index d, const double* a, const double* b) const;

  // The correlations of `count` points with `others`, (count, other_count), without jitter.
  Matrix between(const double* u, const double* points, Index count, const double* others,
                 Index other_count) const;
  // Those of `count` points with the levels, each times its level's scale.
  Matrix cross(const double* u, const double* points, Index count) const;
  // Sigma_k, in the user's order.
  Matrix matrix(const double* u) const;
  // Multiplies the rows and the columns of a matrix between the levels by their scales.
  void scale(MatrixOut between_levels) const;
  // The diagonal of Sigma_k.
  Vector variances() const;
  bool weighted() const { return scales.size() > 0; }
  // Sets `value` to the correlations of one point with the levels, without their scales, and unless
  // `gradient` is null, its (columns, levels) to their derivatives in that point's coordinates. It
  // needs room_at_point() numbers of `room`, and neither allocates nor needs a Session.
  void at_point(const double* u, const double* point, double* room, double* value,
                double* gradient) const;
  Index room_at_point() const;

  // Without the scales, 11' - Sigma_k in the user's order, with each entry good to its own last
  // digits, and then the derivatives of Sigma_k. Unless it is zero, `dither` seeds made-up rounding
  // errors.
  std::vector<Matrix> variogram(const double* u, std::uint64_t dither) const;

  Factor factor;
  Levels levels;
  // The square roots of the levels' weights, at most one; empty if they are all alike. Sigma_k has
  // its rows and columns multiplied by them, which leaves the noise with a constant variance.
  Vector scales;
  bool on_sphere;
  std::vector<Distance> distances;
  std::unique_ptr<const CorrelationFunction> function;

 private:
  // Tabulates each distance from `point` to `count` others in `room`, and points `tables` there.
  void tabulate(const double* point, const double* others, Index count, double* room,
                const double** tables) const;
};

}  // namespace krongp
