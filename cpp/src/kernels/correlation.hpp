// One factor: its levels, and the correlation function on them.
#pragma once

#include "kernels/correlation_function.hpp"
#include "kernels/levels.hpp"

namespace krongp {

// `u` holds this factor's parameters alone.
class Correlation {
 public:
  explicit Correlation(Factor factor);

  Index size() const { return Index(levels.order.size()); }
  Index parameters() const { return Index(function->parameters.size()); }
  const double* point(Index i) const { return factor.points.data() + i * Index(factor.columns); }

  // Distance d between two points, in units of its widest.
  double distance(Index d, const double* a, const double* b) const;

  // The correlations of `count` points with `others`, (count, other_count), without jitter.
  Matrix between(const double* u, const double* points, Index count, const double* others,
                 Index other_count) const;
  // Sigma_k, in the user's order.
  Matrix matrix(const double* u) const { return between(u, point(0), size(), point(0), size()); }

  // 11' - Sigma_k in the user's order, with each entry good to its own last digits, and then the
  // derivatives of Sigma_k. Unless it is zero, `dither` seeds made-up rounding errors.
  std::vector<Matrix> variogram(const double* u, std::uint64_t dither) const;

  Factor factor;
  Levels levels;
  std::vector<Distance> distances;
  std::unique_ptr<const CorrelationFunction> function;

 private:
  void measure();
  // Tabulates each distance from `point` to `count` others in `room`, and points `tables` there.
  void tabulate(const double* point, const double* others, Index count, double* room,
                const double** tables) const;
};

}  // namespace krongp
