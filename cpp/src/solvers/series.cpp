#include "solvers/series.hpp"

#include "linalg/simd.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The fibres in one strip, which then stays in the L2 cache up to a few thousand levels.
constexpr Index kStripLanes = 16;

// From the kernel's values, as far as they reach.
class KernelCorrelations : public CrossCorrelations {
 public:
  KernelCorrelations(const Series& series, const Vector& u, const Vector& points)
      : series_(series),
        correlation_(series.correlation),
        u_(u),
        points_(points),
        reach_(correlation_.function->reach(u.data())) {}

  void project(const Strip& w, Index first, Index last, double* out) const override {
    Vector solved = as_vector(w.data, w.size());
    const Strip weights{solved.data(), w.first, w.last, w.lanes};
    series_.adjoint(weights);
    for (Index p = first; p < last; ++p, out += w.lanes) {
      if (p % 256 == 255) checkpoint();
      const Index low = std::max(w.first, level_at(points_[p] - reach_)),
                  high = std::min(w.last, level_at(points_[p] + reach_));
      std::fill_n(out, w.lanes, 0.0);
      if (low < high)
        apply_along(cross(p, low, high).data(), 1, high - low, weights.row(low), 1, w.lanes, out);
    }
  }

  // Near points share a strip, which grows until W k has died out within it.
  Vector unexplained() const override {
    constexpr double kDiedOut = 1e-24;
    constexpr Index kEdge = 4;
    Vector out = Vector::Ones(points_.size());
    Index margin = series_.memory + kEdge;
    constexpr double kRoughWhitening = 1e-11;
    const bool refined = series_.weakly_stable() && series_.sensitivity.whitening > kRoughWhitening;
    for (Index p = 0, count = 0; p < out.size(); p += count) {
      checkpoint();
      const Index low = level_at(points_[p] - reach_),
                  span = level_at(points_[p] + reach_) - low + margin;
      for (count = 1; count < kStripLanes && p + count < out.size() &&
                      level_at(points_[p + count] - reach_) < low + span;)
        ++count;
      const Index high = level_at(points_[p + count - 1] + reach_),
                  lanes = count == 1 ? 1 : round_up(count, kWholeLanes);
      for (bool done = low == high; !done; margin *= done ? 1 : 2) {
        Matrix rows = Matrix::Zero(std::min(series_.size(), high + margin) - low, lanes);
        for (Index i = 0; i < count; ++i)
          rows.col(i).head(high - low) =
              cross(p + i, low, high).row(0).head(high - low).transpose();
        const Matrix plain = refined ? rows : Matrix();
        series_.whiten({rows.data(), low, low + rows.rows(), lanes});
        done =
            low + rows.rows() == series_.size() || rows.bottomRows(kEdge).squaredNorm() < kDiedOut;
        for (Index i = 0; done && !refined && i < count; ++i)
          out[p + i] -= rows.col(i).squaredNorm();
        if (done && refined) refine(plain, rows, low, &out[p], count);
      }
    }
    return out;
  }

 private:
  // With weights a = W' W k, the error's variance is 1 - 2 a'k + a'M a, in which a's own errors are
  // of the second order.
  void refine(const Matrix& plain, const Matrix& whitened, Index low, double* out,
              Index count) const {
    const Index first = std::max<Index>(0, low - series_.memory), last = low + whitened.rows();
    Matrix weights = Matrix::Zero(last - first, whitened.cols());
    weights.bottomRows(whitened.rows()) = whitened;
    Matrix pushed = weights;
    series_.adjoint({weights.data(), first, last, weights.cols()});
    series_.correlate({pushed.data(), first, last, pushed.cols()}, 0);
    for (Index i = 0; i < count; ++i)
      out[i] = 1 - 2 * weights.col(i).tail(plain.rows()).dot(plain.col(i)) +
               weights.col(i).dot(pushed.col(i));
  }

  Index level_at(double place) const { return correlation_.levels_below(place); }

  Matrix cross(Index p, Index low, Index high) const {
    Vector distances(high - low);
    for (Index t = low; t < high; ++t)
      distances[t - low] =
          std::abs(points_[p] - correlation_.place(t)) / correlation_.distances[0].widest;
    Matrix values = correlations_at(correlation_, u_.data(), distances.data(), high - low, 0);
    for (Index t = low; correlation_.weighted() && t < high; ++t)
      values(0, t - low) *= correlation_.sorted_scale(t);
    return values;
  }

  const Series& series_;
  const Correlation& correlation_;
  const Vector &u_, &points_;
  double reach_;
};

}  // namespace

bool Series::factor(const double* u, Perturbation added, bool with_slopes) {
  u_ = as_vector(u, correlation.parameters());
  added_ = added;
  return factor_values() && std::isfinite(log_det) &&
         (!with_slopes || (factor_slopes() && gram.allFinite()));
}

void Series::correlate(const Strip& strip, double less) const {
  Vector solved = as_vector(strip.data, less == 0 ? 0 : strip.size());
  colour(strip);
  if (less == 0) return;
  adjoint({solved.data(), strip.first, strip.last, strip.lanes});
  add_scaled(-less, solved.data(), strip.data, strip.size());
}

void Series::slope(Index i, const Strip& strip) const {
  if (i < correlation.parameters()) return kernel_slope(i, strip);
  double* given =
      std::copy_n(strip.data, strip.size(), packing_scratch(strip.size())) - strip.size();
  adjoint(strip), whiten(strip);
  as_vector(strip.data, strip.size()) = added_.nugget * as_vector(strip.data, strip.size()) -
                                        means[i] * as_vector(given, strip.size());
}

std::unique_ptr<CrossCorrelations> Series::cross_correlations(const Vector& points) const {
  return std::make_unique<KernelCorrelations>(*this, u_, points);
}

void Moments::add(const double* values, double count) {
  if (count == 0) return;
  const Index size = means.size();
  const double share = count / (count_ + count);
  for (Index i = 0; i < size; ++i) means[i] += share * (gap_[i] = values[i] - means[i]);
  for (Index i = 0; i < size; ++i)
    add_scaled(count_ * share * gap_[i], gap_.data(), &products(i, 0), size);
  count_ += count;
}

void along_series(const Series& series, const double* in, const AxisView& axis, double* out,
                  const std::function<void(const Strip&)>& apply) {
  const Shape& order = series.correlation.levels.order;
  const Index n = axis.size, fibres = axis.fibres(),
              width = fibres < kWholeLanes / 2 ? 1 : kStripLanes;
  std::vector<Vector> rooms(worker_count());
  parallel_for((fibres + width - 1) / width, double(n) * double(fibres) > 1e5,
               [&](Index part, int worker) {
                 checkpoint();
                 const Index count = std::min(width, fibres - part * width);
                 Vector& room = rooms[worker];
                 room.setZero(n * width);
                 Index starts[kStripLanes];
                 for (Index i = 0; i < count; ++i) starts[i] = axis.at(part * width + i, 0);
                 for (Index t = 0; t < n; ++t) {
                   for (Index i = 0; i < count; ++i)
                     room[t * width + i] = in[starts[i] + order[t] * axis.inner];
                 }
                 apply({room.data(), 0, n, width});
                 for (Index t = 0; t < n; ++t) {
                   for (Index i = 0; i < count; ++i)
                     out[starts[i] + order[t] * axis.inner] = room[t * width + i];
                 }
               });
}

Matrix correlations_at(const Correlation& correlation, const double* u, const double* distances,
                       Index count, Index slopes) {
  const Index padded = round_up(count, kLanes);
  Matrix out(slopes + 1, padded);
  Vector table = Vector::Zero(padded);
  std::copy_n(distances, count, table.data());
  correlation.function->tabulate(table.data(), padded);
  const double* tables = table.data();
  double* rows[kMaxKernelParameters];
  for (Index i = 0; i < slopes; ++i) rows[i] = &out(i + 1, 0);
  correlation.function->evaluate(&tables, u, padded, out.data(), slopes ? rows : nullptr);
  return out;
}

}  // namespace krongp
