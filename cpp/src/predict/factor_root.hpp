// A root of one factor's matrix on its own levels and on new ones together, for joint draws.
#pragma once

#include "solvers/series.hpp"

namespace krongp {

// The factor's own levels have their scales and the jitter, and the new ones neither.
class FactorRoot {
 public:
  // Only if it is `structured` does it try to do without a dense matrix.
  FactorRoot(const Correlation& factor, const double* u, double jitter, const double* points,
             Index count, bool structured);

  bool dense() const { return !series_; }
  Index inputs() const {
    return dense() ? rows_[0].cols() : joint_->size() + (jitter_ > 0 ? factor_.size() : 0);
  }

  // From standard normals with inputs() levels along `axis`: what the next function takes, in
  // place.
  void colour(Vector& values, const AxisView& axis) const;
  enum Side { own, fresh };
  Vector at(Side side, const Vector& coloured, const AxisView& axis) const;

 private:
  bool try_series(const double* u, const std::vector<double>& points);

  const Correlation& factor_;
  double jitter_;
  std::unique_ptr<Correlation> joint_;  // on the distinct levels, ascending
  std::unique_ptr<const FactorSolver> solver_;
  std::unique_ptr<Series> series_;
  Matrix rows_[2];   // of a dense root, by side
  Shape places_[2];  // of each side's levels among those
};

// The roots of all factors, as one.
class GridRoot {
 public:
  void add(FactorRoot root) { roots_.push_back(std::move(root)); }
  double inputs() const;

  Vector colour(Vector normals) const;
  Vector at(FactorRoot::Side side, Vector coloured) const;

 private:
  Shape input_shape() const;

  std::vector<FactorRoot> roots_;
};

}  // namespace krongp
