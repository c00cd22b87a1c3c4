// The solver for a kernel that dies out, on any axis: a Cholesky factor of the entries within its
// reach.
//
// With F = W dL, the slope W dM W' is F + F'. The inner products of the F need M^-1 within the band
// alone, which the recursion of Takahashi, Fagan and Chen (1973) gives.
#include "linalg/filters.hpp"
#include "solvers/series_solver.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Added to every value, so that no solution dies away into denormal numbers, which are slow.
constexpr double kBandTrickle = 1e-130;

// For each sorted level, where its column of the band starts; and then their total length.
Shape band_starts(const Correlation& correlation, double reach) {
  Shape starts(correlation.size() + 1);
  for (Index c = 0, end = 0; c < correlation.size(); ++c) {
    while (end < correlation.size() && correlation.place(end) - correlation.place(c) <= reach)
      ++end;
    starts[c + 1] = starts[c] + end - c;
  }
  return starts;
}

class BandCholesky : public Series {
 public:
  using Series::Series;

  void whiten(const Strip& strip) const override {
    as_vector(strip.data, strip.size()).array() += kBandTrickle;
    Vector negated(strip.lanes);
    for (Index c = strip.first; c < strip.last; ++c) {
      pause(c);
      for (Index i = 0; i < strip.lanes; ++i) negated[i] = -(strip.row(c)[i] /= root_[starts_[c]]);
      add_outer(&root_[starts_[c]] + 1, length(c, strip) - 1, negated.data(), strip.lanes,
                strip.row(c + 1));
    }
  }

  void adjoint(const Strip& strip) const override {
    Vector sums(strip.lanes);
    for (Index c = strip.last - 1; c >= strip.first; --c) {
      pause(c);
      filter(&root_[starts_[c]] + 1, length(c, strip) - 1, strip.row(c + 1), strip.lanes,
             strip.lanes, sums.data());
      for (Index i = 0; i < strip.lanes; ++i)
        strip.row(c)[i] = (strip.row(c)[i] + kBandTrickle - sums[i]) / root_[starts_[c]];
    }
  }

  void colour(const Strip& strip) const override { multiply(root_.data(), strip); }

  Vector inverse_diagonal() const override {
    const Vector inverse = band_inverse();
    Vector out(size());
    for (Index c = 0; c < size(); ++c) out[c] = inverse[starts_[c]];
    return out;
  }

 private:
  Index length(Index c) const { return starts_[c + 1] - starts_[c]; }
  Index length(Index c, const Strip& strip) const { return std::min(length(c), strip.last - c); }
  void pause(Index c) const {
    if (c % (memory > 300 ? 16 : 1024) == 15) checkpoint();
  }

  // By a lower triangle with this band.
  void multiply(const double* band, const Strip& strip) const {
    Vector own(strip.lanes);
    for (Index c = strip.last - 1; c >= strip.first; --c) {
      pause(c);
      std::copy_n(strip.row(c), strip.lanes, own.data());
      std::fill_n(strip.row(c), strip.lanes, 0.0);
      add_outer(band + starts_[c], length(c, strip), own.data(), strip.lanes, strip.row(c));
    }
  }

  void kernel_slope(Index i, const Strip& strip) const override {
    Vector solved = as_vector(strip.data, strip.size()), sums(strip.lanes);
    const Strip other{solved.data(), strip.first, strip.last, strip.lanes};
    multiply(&changes_(i, 0), strip), whiten(strip), adjoint(other);
    for (Index c = strip.first; c < strip.last; ++c) {
      filter(&changes_(i, starts_[c]), length(c, strip), other.row(c), strip.lanes, strip.lanes,
             sums.data());
      add_scaled(1, sums.data(), strip.row(c), strip.lanes);
    }
  }

  // Sets the band of the kernel, or else of its slopes.
  void fill(double* values, Matrix* slopes) const {
    constexpr Index kEntriesAtOnce = 4096;
    const Index count = slopes ? correlation.parameters() : 0;
    Vector distances(kEntriesAtOnce + memory);
    for (Index first = 0, last = 0; first < size(); first = last) {
      checkpoint();
      const Index top = starts_[first];
      for (; last < size() && starts_[last] - top < kEntriesAtOnce; ++last) {
        for (Index k = 0; k < length(last); ++k)
          distances[starts_[last] - top + k] =
              (correlation.place(last + k) - correlation.place(last)) /
              correlation.distances[0].widest;
      }
      Matrix rows =
          correlations_at(correlation, u_.data(), distances.data(), starts_[last] - top, count);
      for (Index i = slopes ? 1 : 0; i <= count; ++i) {
        for (Index c = first; correlation.weighted() && c < last; ++c) {
          for (Index k = 0; k < length(c); ++k)
            rows(i, starts_[c] - top + k) *=
                correlation.sorted_scale(c) * correlation.sorted_scale(c + k);
        }
        if (added_.dither)
          Dither(added_.dither + i, first)
              .add_relative(correlation.function->rounding, &rows(i, 0), rows.cols());
        std::copy_n(&rows(i, 0), starts_[last] - top,
                    (slopes ? &(*slopes)(i - 1, 0) : values) + top);
      }
    }
  }

  bool factor_values() override {
    const Index n = size();
    starts_ = band_starts(correlation, correlation.function->reach(u_.data()));
    memory = 0;
    for (Index c = 0; c < n; ++c) memory = std::max(memory, length(c));
    root_.resize(starts_[n]);
    fill(root_.data(), nullptr);
    log_det = 0;
    double pivots = 0, weakest = 0;
    for (Index c = 0; c < n; ++c) {
      pause(c);
      double* column = &root_[starts_[c]];
      const double pivot = *column += noise();
      if (!(pivot > 0)) return false;
      log_det += std::log(pivot), pivots += 1 / pivot, weakest = std::max(weakest, 1 / pivot);
      as_vector(column, length(c)) /= std::sqrt(pivot);
      for (Index k = 1; k < length(c); ++k)
        add_scaled(-column[k], column + k, &root_[starts_[c + k]], length(c) - k);
    }
    // As for a dense matrix, alternating signs match the weakest direction.
    Vector signs(n);
    for (Index c = 0; c < n; ++c) signs[c] = double(1 - 2 * (c & 1));
    whiten({signs.data(), 0, n, 1});
    const double trace = std::max(pivots, signs.squaredNorm());
    sensitivity = {kRoundoff * trace, correlation.function->rounding * trace * weakest / pivots,
                   trace};
    return true;
  }

  // out = Z x, for the `count` levels from `first` on, where Z is symmetric with this band.
  void apply_block(const Vector& band, Index first, Index count, const double* x,
                   double* out) const {
    std::fill_n(out, count, 0.0);
    for (Index k = 0; k < count; ++k) {
      const double* column = &band[starts_[first + k]];
      out[k] += dot(column, x + k, count - k);
      add_scaled(x[k], column + 1, out + k + 1, count - k - 1);
    }
  }

  Vector band_inverse() const {
    Vector inverse(root_.size());
    for (Index c = size() - 1; c >= 0; --c) {
      pause(c);
      const double* column = &root_[starts_[c]];
      double* own = &inverse[starts_[c]];
      apply_block(inverse, c + 1, length(c) - 1, column + 1, own + 1);
      as_vector(own + 1, length(c) - 1) /= -*column;
      *own = (1 / *column - dot(column + 1, own + 1, length(c) - 1)) / *column;
    }
    return inverse;
  }

  bool factor_slopes() override {
    const Index n = size(), count = means.size();
    changes_.setZero(count, root_.size());
    fill(nullptr, &changes_);
    parallel_for(count, double(root_.size()) * double(memory) > kParallelFlops, [&](Index i, int) {
      double sum = 0;
      for (Index c = 0; c < n; ++c) {
        pause(c);
        const double* column = &root_[starts_[c]];
        double* change = &changes_(i, starts_[c]);
        if (i == correlation.parameters()) *change += added_.nugget;
        const double relative = *change / (2 * *column * *column);
        sum += 2 * relative;
        for (Index k = 0; k < length(c); ++k)
          change[k] = change[k] / *column - relative * column[k];
        for (Index k = 1; k < length(c); ++k) {
          add_scaled(-change[k], column + k, &changes_(i, starts_[c + k]), length(c) - k);
          add_scaled(-column[k], change + k, &changes_(i, starts_[c + k]), length(c) - k);
        }
      }
      means[i] = sum / double(n);
      add_scaled(-means[i] / 2, root_.data(), &changes_(i, 0), root_.size());
    });
    const Vector inverse = band_inverse();
    Vector moved(memory);
    gram.setZero();
    for (Index c = 0; c < n; ++c) {
      pause(c);
      const Index top = starts_[c];
      for (Index i = 0; i < count; ++i) {
        apply_block(inverse, c, length(c), &changes_(i, top), moved.data());
        for (Index j = 0; j <= i; ++j)
          gram(j, i) = gram(i, j) +=
              2 * (dot(moved.data(), &changes_(j, top), length(c)) +
                   changes_(i, top) * changes_(j, top) / std::pow(root_[top], 2));
      }
    }
    return true;
  }

  Shape starts_;
  Vector root_;     // L, by columns from the diagonal down
  Matrix changes_;  // for each parameter, dL - means[i] L / 2
};

class BandedSolver : public SeriesSolver {
 public:
  using SeriesSolver::SeriesSolver;

  std::unique_ptr<Series> make_series(bool noisy) const override {
    return std::make_unique<BandCholesky>(correlation, noisy);
  }
  bool slows_with_range() const override { return true; }

  Cost cost() const override {
    constexpr double kUsualWidth = 50;
    const double n = double(correlation.size());
    return of_band(n * std::min(n, kUsualWidth), n * std::pow(std::min(n, kUsualWidth), 2));
  }
  Cost cost_at(const double* u) const override {
    const Shape starts = band_starts(correlation, correlation.function->reach(u));
    double squares = 0;
    for (Index c = 0; c < correlation.size(); ++c)
      squares += std::pow(double(starts[c + 1] - starts[c]), 2);
    return of_band(double(starts.back()), squares);
  }

 private:
  // Fitted to timings: the time of a flop beside a matrix product's, and the flops of starting a
  // column.
  Cost of_band(double entries, double squares) const {
    constexpr double kBandSlowness = 8, kColumnFlops = 60;
    const double count = double(correlation.parameters() + 1);
    return {kBandSlowness * (squares + kColumnFlops * entries) * (3 + 4 * count),
            kBandSlowness * (entries / double(correlation.size()) + kColumnFlops),
            entries * (count + 2)};
  }
};

}  // namespace

std::unique_ptr<const FactorSolver> make_banded_solver(const Correlation& correlation) {
  return correlation.function->structure.dies_out ? std::make_unique<BandedSolver>(correlation)
                                                  : nullptr;
}

}  // namespace krongp
