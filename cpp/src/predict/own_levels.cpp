#include "predict/own_levels.hpp"

#include "predict/left_out.hpp"
#include "support/session.hpp"

namespace krongp {

OwnLevels::OwnLevels(const Kriging& kriging, bool correlated)
    : state_(kriging.state), covariance_(state_.covariance), axis_(*covariance_.long_axis) {
  if (!correlated) return;
  cross_ = adjoints_ = covariance_.adjoint_matrices();
  for (Index k = 0; k < Index(cross_.size()); ++k) {
    if (k != axis_.factor) cross_[k] = unwhitener(kriging, k, adjoints_[k]);
  }
}

void OwnLevels::correlate(Slab& slab) const {
  axis_.each(slab, [](const Series& series, const Strip& strip, Index) {
    series.correlate(strip, series.noise());
  });
  covariance_.across(cross_, slab);
}

void OwnLevels::solve(Slab& slab) const {
  axis_.adjoint(slab);
  covariance_.across(&Whitener::adjoint, slab);
}

void OwnLevels::add_products(const Slab& a, const Slab& b, Vector& sums) const {
  for (Index j = 0; j < axis_.count; ++j) {
    for (Index t = a.first; t < a.last; ++t)
      sums[axis_.cell(j, t)] += dot(a.strip(j).row(t), b.strip(j).row(t), a.lanes);
  }
}

Vector OwnLevels::correlate(const Vector& whitened) const {
  Slab slab(whitened, axis_.length);
  correlate(slab);
  return axis_.to_grid(slab.values);
}

Vector OwnLevels::removed_precision() const {
  Vector sums = Vector::Zero(state_.z.cols());
  for (Index c = -state_.factored_holes().blocks(); c < state_.z.rows(); ++c) {
    Slab column = c < 0 ? state_.factored_holes().block(-1 - c)
                        : Slab(state_.z.row(c).transpose(), axis_.length);
    solve(column);
    add_products(column, column, sums);
  }
  return sums;
}

// With P = (T + v I)^-1, the diagonals of T P and of T P T follow from that of P.
void OwnLevels::errors(const Matrix& columns, Vector& variance, Vector* weight) const {
  Slab smoothing(axis_.inverse_diagonals(), axis_.length), explained = smoothing;
  for (Index j = 0, at = 0; j < axis_.count; ++j) {
    const double noise = axis_.series(j).noise();
    for (Index t = 0; t < axis_.length; ++t, ++at) {
      smoothing.values[at] = 1 - noise * smoothing.values[at];
      explained.values[at] =
          (axis_.correlation.weighted() ? std::pow(axis_.correlation.sorted_scale(t), 2) : 1) -
          noise * smoothing.values[at];
    }
  }
  std::vector<Matrix> paired = cross_;
  std::vector<Vector> variances;
  for (Index k = 0; k < Index(cross_.size()); ++k) {
    paired[k] = cross_[k].cwiseProduct(adjoints_[k]);
    variances.push_back(covariance_.design.factors[k].variances());
  }
  covariance_.across(squared(cross_), explained);
  variance = (kronecker(variances) - axis_.to_grid(explained.values)).array() + covariance_.tau;
  if (weight) covariance_.across(paired, smoothing), *weight = axis_.to_grid(smoothing.values);
  const Matrix whitened = product(invert_upper(state_.root), columns, Transposed::left);
  for (Index c = -state_.factored_holes().blocks(); c < state_.z.rows(); ++c) {
    Slab column = c < 0 ? state_.factored_holes().block(-1 - c)
                        : Slab(state_.z.row(c).transpose(), axis_.length),
         gap = column;
    correlate(gap);
    gap.values = -gap.values;
    if (c >= 0) gap.values += axis_.to_slab(whitened.row(c).transpose()).values;
    add_products(gap, gap, variance);
    if (weight) solve(column), add_products(gap, column, *weight);
  }
}

}  // namespace krongp
