// The series along a long axis that are left once the other factors are whitened.
#pragma once

#include "model/problem.hpp"
#include "solvers/series.hpp"

namespace krongp {

// A strip of each series in turn.
struct Slab {
  Slab(Index count, Index from, Index to, Index width)
      : first(from), last(to), lanes(width), values(Vector::Zero(count * (to - from) * width)) {}
  // One whole vector.
  Slab(Vector whole, Index levels) : first(0), last(levels), lanes(1), values(std::move(whole)) {}

  Index each() const { return (last - first) * lanes; }
  Strip strip(Index j) const {
    return {const_cast<double*>(values.data()) + j * each(), first, last, lanes};
  }

  Index first, last, lanes;
  Vector values;
};

// With eigenvalues lambda_j of the other factors, series j has the matrix T + (tau / lambda_j) I.
// Without a nugget all have the same.
class LongAxis {
 public:
  LongAxis(const Problem& problem, const double* u, const Vector& eigenvalues, bool with_slopes);

  const Series& series(Index j) const { return *distinct[distinct.size() > 1 ? j : 0]; }
  double ratio(Index j) const { return ratios.size() > 0 ? ratios[j] : 0; }

  // Between the user's grid and a whole slab.
  Slab to_slab(const Vector& grid) const;
  Vector to_grid(const Vector& slab) const;
  Index cell(Index j, Index level) const { return view.at(j, correlation.levels.order[level]); }

  // Calls apply(series, its strip, j) on each.
  void each(Slab& slab, const std::function<void(const Series&, const Strip&, Index)>& apply) const;
  void whiten(Slab& slab) const;
  void adjoint(Slab& slab) const;
  // A slab, or any (series, inner) array, seen from another factor.
  AxisView seen_from(Index other, Index inner) const;

  Vector inverse_diagonals() const;  // as a whole slab

  const Index factor;
  const Correlation& correlation;
  const AxisView view;
  const Index length, count;  // of a series, and of the series
  Vector ratios;              // tau / lambda_j
  std::vector<std::unique_ptr<Series>> distinct;
  bool valid = true;

 private:
  const Shape& shape_;
};

}  // namespace krongp
