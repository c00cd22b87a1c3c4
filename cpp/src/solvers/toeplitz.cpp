// The solver for any kernel on an even axis: Durbin's recursion. Row t of W is the error of the
// best prediction from the t levels before, over its sd. Once the reflection coefficients have died
// out, all later rows are one filter. Earlier rows are made again from those coefficients whenever
// they are used.
#include <deque>

#include "linalg/filters.hpp"
#include "solvers/series_solver.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A smaller coefficient moves no density of a million levels by 1e-6; nor does a smaller derivative
// of one, whose square is what counts.
constexpr double kQuietReflection = 1e-13, kQuietSlope = 1e-8;
// The recursion's cost is the square of its order.
constexpr Index kHighestOrder = 100000;
// Beside a matrix product's, the time that a flop takes here.
constexpr double kSlowness = 6;

// A prediction error's coefficients, by lag and reversed, or the like of them.
class Coefficients {
 public:
  Coefficients(Index most, double first)
      : room_(Vector::Zero(2 * most + 4)), by_lag(room_.data()), reversed(by_lag + 2 * most + 3) {
    *by_lag = *reversed = first;
  }
  Coefficients(const Coefficients&) = delete;

  // One more lag, with this coefficient.
  void extend(double next = 0) { by_lag[++order] = next, *--reversed = next; }

  // Adds `share` times another's reverse, or its own.
  void reflect(double share, const Coefficients& other) {
    add_scaled(share, other.reversed, by_lag, order + 1),
        add_scaled(share, other.by_lag, reversed, order + 1);
  }
  void reflect(double share) {
    double* __restrict a = by_lag, * __restrict b = reversed;
    for (Index k = 0, last = order; k <= last; ++k) {
      const double own = a[k];
      a[k] += share * b[k], b[k] += share * own;
    }
  }

  // The covariance of this combination with the level one beyond it.
  double onward(const double* lags, Index count) const {
    return dot(reversed, lags + 1, std::min(order + 1, count));
  }

 private:
  Vector room_;

 public:
  double *by_lag, *reversed;
  Index order = 0;
};

// The lags at which the kernel is not negligible.
Index lags_within_reach(const Correlation& correlation, const double* u) {
  const double last = double(correlation.size() - 1);
  return Index(
      std::min(last, correlation.function->reach(u) / correlation.distances[0].widest * last));
}

class Durbin : public Series {
 public:
  using Series::Series;

  bool weakly_stable() const override { return true; }
  Index steady_from() const override { return order(); }
  Index settling() const override { return 2 * order() + count_ + 1; }

  void whiten(const Strip& strip) const override {
    const Index lanes = strip.lanes, steady = std::clamp(order(), strip.first, strip.last),
                back = std::min(order(), strip.last - strip.first);
    const Strip given = padded(strip, back, 0);
    each_early_row(strip, [&](Index t, const double* row, Index taps) {
      filter(row, taps, given.row(t + 1 - taps), lanes, lanes, strip.row(t));
      as_vector(strip.row(t), lanes) *= roots_[t];
    });
    filter(&settled_[order() - back], back + 1, given.row(steady - back), lanes,
           (strip.last - steady) * lanes, strip.row(steady));
  }

  void adjoint(const Strip& strip) const override {
    const Index lanes = strip.lanes, steady = std::clamp(order(), strip.first, strip.last),
                ahead = std::min(order(), strip.last - strip.first);
    Vector early = as_vector(strip.data, (steady - strip.first) * lanes);
    std::fill_n(strip.data, early.size(), 0.0);
    const Strip given = padded(strip, 0, ahead);
    if (steady < strip.last)
      filter(&settled_[order() - ahead], ahead + 1, given.row(strip.first + ahead), -lanes,
             strip.size(), strip.data);
    each_early_row(strip, [&](Index t, const double* row, Index taps) {
      double* own = &early[(t - strip.first) * lanes];
      as_vector(own, lanes) *= roots_[t];
      add_outer(row, taps, own, lanes, strip.row(t + 1 - taps));
    });
  }

  void colour(const Strip& strip) const override {
    Vector predicted(strip.lanes);
    const auto solve = [&](Index t, const double* row, Index taps, double scale) {
      filter(row, taps - 1, strip.row(t + 1 - taps), strip.lanes, strip.lanes, predicted.data());
      for (Index i = 0; i < strip.lanes; ++i)
        strip.row(t)[i] = (strip.row(t)[i] - scale * predicted[i]) / roots_[std::min(t, order())];
    };
    each_early_row(strip,
                   [&](Index t, const double* row, Index taps) { solve(t, row, taps, roots_[t]); });
    for (Index t = std::max(order(), strip.first); t < strip.last; ++t) {
      if (t % 4096 == 4095) checkpoint();
      const Index taps = std::min(order(), t - strip.first) + 1;
      solve(t, &settled_[order() + 1 - taps], taps, 1);
    }
  }

  void correlate(const Strip& strip, double less) const override {
    adjoint(strip);
    multiply(0, noise() - less, strip);
  }

  Vector inverse_diagonal() const override {
    const Index n = size();
    Vector out = Vector::Zero(n),
           sums(order() + 2);  // The second is of the settled row's squares, by lag.
    each_early_row({nullptr, 0, n, 1}, [&](Index t, const double* row, Index taps) {
      out.head(taps) += (roots_[t] * as_vector(row, taps)).cwiseAbs2();
    });
    sums[0] = 0;
    for (Index lag = 0; lag <= order(); ++lag)
      sums[lag + 1] = sums[lag] + std::pow(settled_[order() - lag], 2);
    for (Index t = 0; t < n; ++t)
      out[t] += sums[std::min(order() + 1, n - t)] - sums[std::max<Index>(0, order() - t)];
    return out;
  }

 private:
  Index order() const { return Index(reflections_.size()); }

  // A copy with rows of zeros about it.
  static Strip padded(const Strip& strip, Index before, Index after) {
    const Strip out{scratch(strip.size() + (before + after) * strip.lanes), strip.first - before,
                    strip.last + after, strip.lanes};
    std::fill_n(out.data, before * strip.lanes, 0.0);
    std::fill_n(std::copy_n(strip.data, strip.size(), out.row(strip.first)), after * strip.lanes,
                0.0);
    return out;
  }

  // Calls visit(level, its unscaled row as far as it is in the strip, that row's length) before the
  // rows settle.
  template <class Visit>
  void each_early_row(const Strip& strip, const Visit& visit) const {
    const Index end = std::min(order(), strip.last);
    if (strip.first >= end) return;
    Coefficients a(end, 1);
    for (Index t = 0; t < end; ++t) {
      if (t % 256 == 255) checkpoint();
      if (t >= strip.first) visit(t, a.reversed + strip.first, t + 1 - strip.first);
      a.extend(), a.reflect(reflections_[t]);
    }
  }

  // By the matrix of one row of `lags_`, plus a multiple of the identity.
  void multiply(Index which, double diagonal, const Strip& strip) const {
    const Index far = std::min(count_, strip.last - strip.first - 1);
    Vector taps(2 * far + 1);
    for (Index lag = 0; lag <= far; ++lag) taps[far - lag] = taps[far + lag] = lags_(which, lag);
    taps[far] += diagonal;
    filter(taps.data(), taps.size(), padded(strip, far, far).data, strip.lanes, strip.size(),
           strip.data);
  }

  void kernel_slope(Index i, const Strip& strip) const override {
    const Vector given = as_vector(strip.data, strip.size());
    adjoint(strip), multiply(i + 1, 0, strip), whiten(strip);
    add_scaled(-means[i], given.data(), strip.data, strip.size());
  }

  void fill_lags(Index slopes) {
    Vector distances(count_ + 1);
    for (Index lag = 0; lag <= count_; ++lag) distances[lag] = double(lag) / double(size() - 1);
    lags_ = correlations_at(correlation, u_.data(), distances.data(), count_ + 1, slopes);
    for (Index i = 0; added_.dither && i <= slopes; ++i)
      Dither(added_.dither, i)
          .add_relative(correlation.function->rounding, &lags_(i, 0), count_ + 1);
  }

  // What is left to predict lies within the kernel's reach. So coefficients that stay quiet for as
  // many lags stay quiet for good.
  bool factor_values() override {
    const Index n = size(), most = std::min(n - 1, kHighestOrder);
    count_ = lags_within_reach(correlation, u_.data());
    if (count_ > kHighestOrder) return false;
    fill_lags(0);
    Coefficients a(most, 1);
    double variance = lags_(0, 0) + noise();
    reflections_.clear(), roots_.assign(1, 1 / std::sqrt(variance));
    Index loud = 0;
    for (memory = 0; a.order < n - 1 && a.order - loud < count_;) {
      if (a.order == most) return false;
      if (a.order % 256 == 255) checkpoint();
      const double reflection = -a.onward(lags_.data(), count_) / variance;
      if (!(std::abs(reflection) < 1)) return false;
      a.extend(), a.reflect(reflection);
      variance *= (1 - reflection) * (1 + reflection);
      reflections_.push_back(reflection), roots_.push_back(1 / std::sqrt(variance));
      if (std::abs(reflection) > kQuietReflection) loud = a.order;
    }
    reflections_.resize(memory = loud), roots_.resize(loud + 1);
    Coefficients last(loud, 1);
    log_det = -2 * double(n - loud) * std::log(roots_[loud]);
    for (Index t = 0; t < loud; ++t)
      last.extend(), last.reflect(reflections_[t]), log_det -= 2 * std::log(roots_[t]);
    settled_ = roots_[loud] * as_vector(last.reversed, loud + 1);
    // Errors at different lags add up in the spectrum, as far as the lags are not small.
    const double precision = settled_.squaredNorm(),
                 error = correlation.function->rounding * lags_.row(0).head(count_ + 1).norm();
    sensitivity = {error * precision * double(n), 4 * error * precision, precision * double(n)};
    return true;
  }

  // A row's variance is a minimum over its coefficients, so its second derivatives need only their
  // first. With a the coefficients, da and dM a follow recursions like a's own.
  bool factor_slopes() override {
    const Index n = size(), count = means.size(), own = correlation.parameters(),
                most = std::min(n - 1, 2 * kHighestOrder);
    fill_lags(own);
    Coefficients a(most, 1);
    std::deque<Coefficients> changes, pushed;
    double variance = lags_(0, 0) + noise();
    Vector spreads(count), slopes(count);  // of the log variance, and of the reflection
    for (Index i = 0; i < count; ++i) {
      changes.emplace_back(most, 0);
      spreads[i] =
          *pushed.emplace_back(most, i < own ? lags_(i + 1, 0) : added_.nugget).by_lag / variance;
    }
    Moments moments(count);
    gram.setZero();
    for (Index loud = 0;;) {
      if (a.order % 64 == 63) checkpoint();
      const bool last = a.order == n - 1 || (a.order - loud >= count_ && a.order >= order());
      const double rows = last ? double(n - a.order) : 1;
      moments.add(spreads.data(), rows);
      for (Index i = 0; i < count; ++i) {
        for (Index j = 0; j <= i; ++j)
          gram(j, i) = gram(i, j) -=
              2 * rows * dot(changes[i].by_lag, pushed[j].by_lag, a.order + 1) / variance;
      }
      if (last) break;
      if (a.order == most) return false;
      const double reflection = -a.onward(lags_.data(), count_) / variance,
                   kept = (1 - reflection) * (1 + reflection);
      for (Index i = 0; i < count; ++i) {
        const double next = i < own ? a.onward(&lags_(i + 1, 0), count_) : 0;
        slopes[i] =
            -(changes[i].onward(lags_.data(), count_) + next) / variance - reflection * spreads[i];
        spreads[i] -= 2 * reflection * slopes[i] / kept;
        pushed[i].extend(next), pushed[i].reflect(reflection);
        changes[i].extend(), changes[i].reflect(reflection);
      }
      a.extend();
      for (Index i = 0; i < count; ++i) changes[i].reflect(slopes[i], a);
      a.reflect(reflection);
      variance *= kept;
      if (slopes.cwiseAbs().maxCoeff() >
          kQuietSlope * std::min(1.0, std::sqrt(gram.diagonal().minCoeff() / double(a.order))))
        loud = a.order;
    }
    means = moments.means, gram += moments.products;
    return true;
  }

  Index count_ = 0;  // of the lags, without zero
  Matrix lags_;      // the kernel, and then its slopes
  std::vector<double> reflections_,
      roots_;       // The second is one over each early row's sd, and the settled one's.
  Vector settled_;  // the later rows of W, the farthest level first
};

class ToeplitzSolver : public SeriesSolver {
 public:
  using SeriesSolver::SeriesSolver;

  std::unique_ptr<Series> make_series(bool noisy) const override {
    return std::make_unique<Durbin>(correlation, noisy);
  }
  bool slows_with_range() const override { return true; }

  Cost cost() const override {
    constexpr double kUsualOrder = 100;
    const double n = double(correlation.size());
    return at_order(correlation.function->structure.dies_out ? std::min(n, kUsualOrder) : n);
  }
  Cost cost_at(const double* u) const override {
    return at_order(double(std::min(correlation.size(), 3 * lags_within_reach(correlation, u))));
  }

 private:
  Cost at_order(double order) const {
    const double n = double(correlation.size()), count = double(correlation.parameters() + 1);
    return {kSlowness * (order * order * count * (count + 8) + 6 * n * order * count),
            kSlowness / 2 * (order + 10), 4 * order};
  }
};

}  // namespace

std::unique_ptr<const FactorSolver> make_toeplitz_solver(const Correlation& correlation) {
  return correlation.levels.even ? std::make_unique<ToeplitzSolver>(correlation) : nullptr;
}

}  // namespace krongp
