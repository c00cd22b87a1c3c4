#include "solvers/series_solver.hpp"

#include "linalg/simd.hpp"
#include "support/buffer.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The fibres that are whitened together: enough to hide a recursion's latency.
constexpr Index kFibresTogether = 32;

class SeriesFactorization : public Factorization {
 public:
  explicit SeriesFactorization(std::unique_ptr<Series> made)
      : series_(std::move(made)), n_(series_->size()) {
    means = series_->means, gram = series_->gram;
  }

  const Series* series() const override { return series_.get(); }

  bool factor(const double* u, Perturbation added, bool with_slopes) override {
    if (!series_->factor(u, added, with_slopes)) return false;
    log_det = series_->log_det;
    if (with_slopes) means = series_->means, gram = series_->gram;
    return true;
  }

  Sensitivity whiten_rows(const double* rows, Index count, double* out) const override {
    for (Index i = 0; i < count; ++i)
      apply(rows + i * n_, out + i * n_, [&](const Strip& strip) { series_->whiten(strip); });
    return series_->sensitivity;
  }

  double whiten_leading(const double* in, Index fibres, double* out,
                        const Projections* projections) const override {
    Vector squares = Vector::Zero(fibres);
    in_strips(in, fibres, [&](const Strip& strip, Index first, Index count) {
      series_->whiten(strip);
      if (out) transposed_into(strip, count, out + first * n_);
      if (!projections) return;
      squares[first] = dot(strip.data, strip.data, strip.size());
      for (Index c = 0; c < projections->count; ++c) {
        double sums[kFibresTogether];
        weigh_rows(projections->basis + c * n_, strip, sums);
        for (Index i = 0; i < count; ++i)
          projections->out[(first + i) * projections->count + c] = sums[i];
      }
    });
    return squares.sum();
  }

  void apply_slope(Index i, const double* x, double* out) const override {
    apply(x, out, [&](const Strip& strip) { series_->slope(i, strip); });
  }

  void slope_forms(const double* in, Index fibres, double* out, double* sums) const override {
    Matrix parts = Matrix::Zero(means.size(), fibres);
    in_strips(in, fibres, [&](const Strip& strip, Index first, Index count) {
      if (out) transposed_into(strip, count, out + first * n_);
      Vector moved(strip.size());
      for (Index i = 0; i < means.size(); ++i) {
        std::copy_n(strip.data, strip.size(), moved.data());
        series_->slope(i, {moved.data(), 0, n_, strip.lanes});
        parts(i, first) = dot(strip.data, moved.data(), strip.size());
      }
    });
    for (Index i = 0; i < means.size(); ++i) sums[i] = parts.row(i).sum();
  }

 private:
  // A constant mean stays constant between the ends of an even axis, so a short series does for
  // all.
  template <class Product>
  void apply(const double* in, double* out, const Product& product) const {
    const Index end = series_->settling();
    Index varying = n_ - 1;
    while (end > 0 && varying > 0 && in[varying - 1] == in[n_ - 1]) --varying;
    const Index head = varying + end, length = end > 0 && head + 2 * end < n_ ? head + end + 1 : n_;
    std::copy_n(in, length, out);
    product(Strip{out, 0, length, 1});
    if (length == n_) return;
    std::copy_n(out + head + 1, end, out + n_ - end);
    std::fill(out + head + 1, out + n_ - end, out[head]);
  }

  void transposed_into(const Strip& strip, Index count, double* out) const {
    strip.lanes == 1 ? void(std::copy_n(strip.data, n_, out))
                     : transpose(strip.data, strip.lanes, out, n_, n_, count);
  }

  void weigh_rows(const double* weights, const Strip& strip, double* sums) const {
    if (strip.lanes == 1) return void(*sums = dot(weights, strip.data, n_));
    for (Index at = 0; at < strip.lanes; at += kLanes) {
      Vec sum{};
      for (Index t = 0; t < n_; ++t) sum += weights[t] * load(strip.row(t) + at);
      store(sums + at, sum);
    }
  }

  // Calls task(strip, first, count) on copies of the columns of the (n, fibres) `in`.
  template <class Task>
  void in_strips(const double* in, Index fibres, const Task& task) const {
    const Index width = fibres < kWholeLanes / 2 ? 1 : kFibresTogether;
    rooms_.resize(std::max<std::size_t>(rooms_.size(), worker_count()));
    parallel_for((fibres + width - 1) / width, double(n_) * double(fibres) > 1e5,
                 [&](Index part, int worker) {
                   checkpoint();
                   const Index first = part * width, count = std::min(width, fibres - first),
                               lanes = width == 1 ? 1 : round_up(count, kWholeLanes);
                   double* room = rooms_[worker].reserve(n_ * lanes);
                   for (Index t = 0; lanes == 1 && t < n_; ++t) room[t] = in[t * fibres + first];
                   for (Index t = 0; lanes > 1 && t < n_; ++t) {
                     for (Index at = 0; at < lanes; at += kLanes)
                       store(room + t * lanes + at,
                             load_first(in + t * fibres + first + at,
                                        std::clamp<Index>(count - at, 0, kLanes)));
                   }
                   task(Strip{room, 0, n_, lanes}, first, count);
                 });
  }

  std::unique_ptr<Series> series_;
  Index n_;
  mutable std::vector<Buffer> rooms_;  // for each worker
};

class SeriesWhitener : public Whitener {
 public:
  explicit SeriesWhitener(std::unique_ptr<Factorization> factored)
      : factored_(std::move(factored)), series_(*factored_->series()) {}

  void whiten(const double* in, const AxisView& axis, double* out) const override {
    along_series(series_, in, axis, out, [&](const Strip& strip) { series_.whiten(strip); });
  }
  void adjoint(const double* in, const AxisView& axis, double* out) const override {
    along_series(series_, in, axis, out, [&](const Strip& strip) { series_.adjoint(strip); });
  }
  void slope(Index i, const double* in, const AxisView& axis, double* out) const override {
    along_series(series_, in, axis, out, [&](const Strip& strip) { series_.slope(i, strip); });
  }

  Matrix columns(const Shape& levels) const override {
    Matrix units = Matrix::Zero(levels.size(), series_.size());
    for (Index i = 0; i < units.rows(); ++i) units(i, levels[i]) = 1;
    return whitened_rows(units);
  }
  Vector inverse_diagonal() const override {
    const Vector sorted = series_.inverse_diagonal();
    Vector out(sorted.size());
    for (Index t = 0; t < out.size(); ++t) out[series_.correlation.levels.order[t]] = sorted[t];
    return out;
  }

 private:
  std::unique_ptr<Factorization> factored_;
  const Series& series_;
};

}  // namespace

std::unique_ptr<Factorization> SeriesSolver::make_factorization() const {
  return std::make_unique<SeriesFactorization>(make_series(false));
}
std::unique_ptr<Factorization> SeriesSolver::make_noisy_factorization() const {
  return std::make_unique<SeriesFactorization>(make_series(true));
}

std::unique_ptr<const Whitener> SeriesSolver::make_whitener(std::unique_ptr<Factorization> factored,
                                                            bool) const {
  return std::make_unique<SeriesWhitener>(std::move(factored));
}

}  // namespace krongp
