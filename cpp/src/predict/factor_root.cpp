#include "predict/factor_root.hpp"

#include "linalg/symmetric.hpp"
#include "solvers/series_solver.hpp"
#include "support/session.hpp"

namespace krongp {

FactorRoot::FactorRoot(const Correlation& factor, const double* u, double jitter,
                       const double* given, Index m, bool structured)
    : factor_(factor), jitter_(jitter) {
  const Index n = factor.size();
  std::vector<double> points = factor.factor.points;
  points.insert(points.end(), given, given + m * Index(factor.factor.columns));
  if (structured && try_series(u, points)) return;
  require(m <= kMaxLevels && n <= kMaxLevels, "axis ", factor.factor.name, " has ", n,
          " levels and ", m, " new ones, but a joint draw with a dense matrix allows ", kMaxLevels,
          " of each; use fewer, keep them evenly spaced together, or use Matern(0.5), Matern(1.5) "
          "or Matern(2.5), which have no limit");
  require_memory(3 * std::pow(double(n + m), 2), "a joint draw", "use fewer levels");
  Matrix both = factor.between(u, points.data(), n + m, points.data(), n + m);
  for (Index a = 0; factor.weighted() && a < n; ++a)
    both.row(a) *= factor.scales[a], both.col(a) *= factor.scales[a];
  both.diagonal().head(n).array() += jitter;
  const Matrix root = semidefinite_root(both);
  rows_[own] = root.topRows(n), rows_[fresh] = root.bottomRows(m);
}

bool FactorRoot::try_series(const double* u, const std::vector<double>& points) {
  Factor distinct = factor_.factor;
  std::vector<double>& levels = distinct.points = points;
  std::sort(levels.begin(), levels.end());
  levels.erase(std::unique(levels.begin(), levels.end()), levels.end());
  for (Index i = 0; i < Index(points.size()); ++i)
    places_[i < factor_.size() ? own : fresh].push_back(
        std::lower_bound(levels.begin(), levels.end(), points[i]) - levels.begin());
  joint_ = std::make_unique<Correlation>(std::move(distinct), true);
  solver_ = make_structured_solver(*joint_);
  // A band may hold this many numbers. A matrix that is singular to rounding gets up to the last of
  // these variances more, which is an sd of 1e-5.
  constexpr double kMostNumbers = 2e9, kRidges[] = {0, 1e-14, 1e-12, 1e-10};
  if (!solver_ || solver_->cost_at(u).storage > kMostNumbers) return false;
  series_ = solver_->make_series(false);
  for (double ridge : kRidges) {
    if (series_->factor(u, {ridge}, false)) return true;
  }
  series_.reset();
  return false;
}

void FactorRoot::colour(Vector& values, const AxisView& axis) const {
  if (dense()) return;
  AxisView leading = axis;  // The jitter's levels are left as they are.
  leading.size = joint_->size();
  if (jitter_ > 0) leading.outer = 1;
  for (Index o = 0; o < (jitter_ == 0 ? 1 : axis.outer); ++o) {
    double* slab = &values[o * axis.size * axis.inner];
    along_series(*series_, slab, leading, slab,
                 [&](const Strip& strip) { series_->colour(strip); });
  }
}

Vector FactorRoot::at(Side side, const Vector& coloured, const AxisView& axis) const {
  const Index count = dense() ? rows_[side].rows() : Index(places_[side].size());
  Vector out(axis.fibres() * count);
  if (dense()) return mode_product(rows_[side], coloured.data(), axis, out.data()), out;
  for (Index o = 0; o < axis.outer; ++o) {
    checkpoint();
    const double* slab = &coloured[o * axis.size * axis.inner];
    for (Index a = 0; a < count; ++a) {
      double* to = &out[(o * count + a) * axis.inner];
      const double scale = side == own && factor_.weighted() ? factor_.scales[a] : 1;
      for (Index i = 0; i < axis.inner; ++i)
        to[i] = scale * slab[places_[side][a] * axis.inner + i];
      if (side == own && jitter_ > 0)
        add_scaled(std::sqrt(jitter_), slab + (joint_->size() + a) * axis.inner, to, axis.inner);
    }
  }
  return out;
}

Shape GridRoot::input_shape() const {
  Shape shape;
  for (const FactorRoot& root : roots_) shape.push_back(root.inputs());
  return shape;
}

double GridRoot::inputs() const {
  double size = 1;
  for (const FactorRoot& root : roots_) size *= double(root.inputs());
  return size;
}

Vector GridRoot::colour(Vector normals) const {
  for (Index k = 0; k < Index(roots_.size()); ++k) roots_[k].colour(normals, {input_shape(), k});
  return normals;
}

Vector GridRoot::at(FactorRoot::Side side, Vector coloured) const {
  Shape shape = input_shape();
  for (Index k = 0; k < Index(roots_.size()); ++k) {
    const AxisView axis(shape, k);
    coloured = roots_[k].at(side, coloured, axis);
    shape[k] = coloured.size() / axis.fibres();
  }
  return coloured;
}

}  // namespace krongp
