#include "predict/long_targets.hpp"

#include <numeric>

#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {

LongTargets::LongTargets(const Conditioned& state, const Targets& targets,
                         const std::vector<Matrix>& cross)
    : state_(state),
      axis_(*state.covariance.long_axis),
      targets_(targets),
      others_(cross),
      order_(targets.counts[axis_.factor]),
      places_(order_.size()),
      crosses_(axis_.distinct.size()) {
  others_.erase(others_.begin() + axis_.factor);
  const double* given = targets.points[axis_.factor];
  std::iota(order_.begin(), order_.end(), 0);
  if (!std::is_sorted(given, given + order_.size()))
    std::stable_sort(order_.begin(), order_.end(),
                     [&](Index a, Index b) { return given[a] < given[b]; });
  for (Index p = 0; p < places_.size(); ++p) places_[p] = given[order_[p]];
  parallel_for(Index(crosses_.size()), true,
               [&](Index j, int) { crosses_[j] = axis_.series(j).cross_correlations(places_); });
  if (targets.grid) return;
  scattered_.setOnes(targets.size, axis_.count);
  for (Index i = 0; i < targets.size; ++i) {
    Index length = 1;
    for (auto part = others_.rbegin(); part != others_.rend(); ++part)
      length = prepend_factor(&(*part)(i, 0), part->cols(), &scattered_(i, 0), length);
  }
}

Index LongTargets::places_at_once(Index lanes) const {
  constexpr Index kTableNumbers = 1 << 23;
  const Index widest =
      std::max(axis_.count, targets_.grid ? targets_.size / std::max<Index>(1, places_.size()) : 1);
  return std::max<Index>(1, kTableNumbers / (widest * lanes));
}

template <class Visit>
void LongTargets::mix(const std::vector<Matrix>& weights, const Matrix& scattered,
                      const Vector& table, Index first, Index last, Index lanes,
                      const Visit& visit) const {
  const Index each = (last - first) * lanes;
  if (!targets_.grid) {
    Vector sums(lanes);
    for (Index p = first; p < last; ++p) {
      sums.setZero();
      for (Index j = 0; j < axis_.count; ++j)
        add_scaled(scattered(order_[p], j), &table[j * each + (p - first) * lanes], sums.data(),
                   lanes);
      visit(order_[p], sums.data());
    }
    return;
  }
  Shape shape;
  for (const Matrix& part : weights) shape.push_back(part.cols());
  shape.push_back(each);
  Vector mixed, next;
  for (Index k = 0; k < Index(weights.size()); ++k) {
    const AxisView view(shape, k);
    next.resize(view.fibres() * (shape[k] = weights[k].rows()));
    mode_product(weights[k], (k == 0 ? table : mixed).data(), view, next.data());
    mixed.swap(next);
  }
  const AxisView view(targets_.counts, axis_.factor);
  for (Index fibre = 0; fibre < view.fibres(); ++fibre) {
    const double* row = &(weights.empty() ? table : mixed)[fibre * each];
    for (Index p = first, start = view.at(fibre, 0); p < last; ++p, row += lanes)
      visit(start + order_[p] * view.inner, row);
  }
}

// `shape` is that of the first series, which the others follow.
template <class Visit>
void LongTargets::project(const Strip& shape, Index first, Index last, const Visit& visit) const {
  for (Index from = first, to = 0; from < last; from = to) {
    to = std::min(last, from + places_at_once(shape.lanes));
    const Index each = (to - from) * shape.lanes;
    Vector table(axis_.count * each);
    parallel_for(axis_.count, true, [&](Index j, int) {
      checkpoint();
      cross_correlations(j).project(
          {shape.data + j * shape.size(), shape.first, shape.last, shape.lanes}, from, to,
          &table[j * each]);
    });
    mix(others_, scattered_, table, from, to, shape.lanes, visit);
  }
}

void LongTargets::project(const double* whitened, Index stride, double* out) const {
  project({const_cast<double*>(whitened), 0, axis_.length, 1}, 0, places_.size(),
          [&](Index target, const double* value) { out[target * stride] = *value; });
}

void LongTargets::add_squares(const Matrix& whitened, double* out) const {
  const Index lanes = whitened.cols();
  project({const_cast<double*>(whitened.data()), 0, axis_.length, lanes}, 0, places_.size(),
          [&](Index target, const double* values) { out[target] += dot(values, values, lanes); });
}

// The series' own parts are summed apart from one less the rest, so that a single one keeps its
// digits.
void LongTargets::unexplained(double* out) const {
  std::vector<Vector> norms, own(crosses_.size());
  // At one of its own levels a factor leaves nothing unexplained, unless it has jitter. Elsewhere
  // it leaves at least a rounding.
  constexpr double kRounding = 2 * kRoundoff, kOnLevel = 1e-14;
  for (Index k = 0; k < Index(targets_.counts.size()); ++k) {
    if (k == axis_.factor) continue;
    const Correlation& factor = state_.covariance.design.factors[k];
    const Index columns = Index(factor.factor.columns);
    Vector& own = norms.emplace_back(row_squares(others_[norms.size()]));
    for (Index i = 0; i < own.size(); ++i) {
      const double* point = targets_.points[k] + i * columns;
      bool on_level = false;
      for (Index a = 0; own[i] > 1 - kOnLevel && a < factor.size(); ++a)
        on_level |= std::equal(point, point + columns, factor.point(a));
      own[i] = on_level ? 1 : std::min(own[i], 1 - kRounding);
    }
  }
  norms.insert(norms.begin() + axis_.factor, Vector::Ones(places_.size()));
  targets_.multiply_out(norms, out);
  parallel_for(Index(own.size()), true,
               [&](Index j, int) { own[j] = cross_correlations(j).unexplained(); });
  const std::vector<Matrix> squares = squared(others_);
  const Matrix scattered = scattered_.cwiseAbs2();
  for (Index from = 0, to = 0; from < places_.size(); from = to) {
    to = std::min(places_.size(), from + places_at_once(1));
    Vector table(axis_.count * (to - from));
    for (Index j = 0; j < axis_.count; ++j)
      table.segment(j * (to - from), to - from) =
          own[own.size() > 1 ? j : 0].segment(from, to - from);
    mix(squares, scattered, table, from, to, 1,
        [&](Index target, const double* value) { out[target] = (1 - out[target]) + *value; });
  }
  // A block of holes counts for the places within its window, or beyond an end that it reaches.
  const auto place_of = [&](Index level) {
    return std::lower_bound(places_.begin(), places_.end(), axis_.correlation.place(level)) -
           places_.begin();
  };
  for (Index b = 0; !state_.covariance.problem.imputes() && b < state_.factored_holes().blocks();
       ++b) {
    const Slab z = state_.factored_holes().block(b);
    project(
        z.strip(0), z.first > 0 ? place_of(z.first) : 0,
        z.last < axis_.length ? place_of(z.last - 1) : places_.size(),
        [&](Index target, const double* values) { out[target] += dot(values, values, z.lanes); });
  }
}

}  // namespace krongp
