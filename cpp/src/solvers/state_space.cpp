// The solver for half-integer Matern kernels and the exponential, on any axis: a Kalman filter,
// whose scaled innovations are W y. On an even axis the filter settles, and only its first steps
// are kept.
//
// With F = -dW L, the slope W dM W' is F + F'. F takes innovations to their derivatives by a filter
// of its own, so the information is a sum of squares that needs first derivatives alone.
#include "solvers/series_solver.hpp"
#include "solvers/state_space_model.hpp"
#include "support/buffer.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Steps are prepared this many at a time, and checked for having settled as often.
constexpr Index kStepsAtOnce = 256, kCheckedSteps = 1 << 16;
// The relative change over those steps that counts as none, for the filter and for the information.
constexpr double kSettledFilter = 1e-14, kSettledSlopes = 1e-12;
// Added to every value, so that no state dies away into denormal numbers, which are slow.
constexpr double kTrickle = 1e-130;

template <int R>
class Kalman : public Series {
  using Model = StateSpace<R>;
  using Square = typename Model::Square;
  using Column = typename Model::Column;
  using Transition = typename Model::Transition;
  using Update = typename Model::Update;

  // The way to a level, and what its value does to the states. `root` is one over the innovation's
  // sd.
  struct Step {
    double fade, x, gain[R], root;
  };
  // Derivatives in log xi: of the gain, and of the log of the innovation's variance.
  struct Tangent {
    double gain[R], spread;
  };
  struct Steps {
    double x[kStepsAtOnce], fade[kStepsAtOnce], filled[Model::kOrders][kStepsAtOnce],
        weight[kStepsAtOnce];
  };

 public:
  Kalman(const Correlation& own, const Vector& gaps, bool noisy)
      : Series(own, noisy), gaps_(gaps) {}

  Index steady_from() const override { return kept_steps_; }

  // The states forget a value as the filter forgets its start, or as the process does if that is
  // slower.
  Index settling() const override {
    constexpr double kForgotten = 60;  // ranges
    const Index kept = std::max(kept_steps_, kept_tangents_);
    return kept < size()
               ? Index(std::min(double(size()), 3.0 * double(kept) + kForgotten / step(kept).x))
               : 0;
  }

  void whiten(const Strip& strip) const override {
    rescale(strip, -1);
    sweep<R, true>(strip, [](const Step& step, const Transition& move, Index, auto& y,
                             auto* z) KRONGP_INLINE_LAMBDA {
      move.forward(z);
      const auto error = (y + kTrickle) - z[0];
      Model::each([&](int i) KRONGP_INLINE_LAMBDA { z[i] += step.gain[i] * error; });
      y = error * step.root;
    });
  }

  void adjoint(const Strip& strip) const override {
    sweep<R, false>(strip, [](const Step& step, const Transition& move, Index, auto& w,
                              auto* r) KRONGP_INLINE_LAMBDA {
      w = w * step.root + kTrickle;
      Model::each([&](int i) KRONGP_INLINE_LAMBDA { w -= step.gain[i] * r[i]; });
      r[0] += w;
      move.backward(r);
    });
    rescale(strip, -1);
  }

  void colour(const Strip& strip) const override {
    sweep<R, true>(strip, [](const Step& step, const Transition& move, Index, auto& w,
                             auto* z) KRONGP_INLINE_LAMBDA {
      move.forward(z);
      const auto error = w * (1 / step.root) + kTrickle;
      w = z[0] + error;
      Model::each([&](int i) KRONGP_INLINE_LAMBDA { z[i] += step.gain[i] * error; });
    });
    rescale(strip, 1);
  }

  Vector inverse_diagonal() const override {
    Vector out(size());
    smooth(
        [&](Index t, const Square&, double precision) { out[t] = precision * weight_inverse(t); });
    return out;
  }

  std::unique_ptr<CrossCorrelations> cross_correlations(const Vector& points) const override {
    return std::make_unique<Smoother>(*this, points);
  }

 private:
  // A new point's value is `row` times the filtered states before it, plus `link` times the
  // adjoint's at the `next` level.
  class Smoother : public CrossCorrelations {
   public:
    Smoother(const Kalman& filter, const Vector& points)
        : filter_(filter), links_(points.size()), unexplained_(points.size()) {
      const Correlation& axis = filter.correlation;
      const Index n = filter.size(), count = points.size();
      Index p = 0;
      const auto link_before = [&](Index next, const Square& after_last) {
        for (; p < count && (next == n || points[p] <= axis.place(next)); ++p) {
          Square covariance = after_last;
          const Transition to =
              filter.advance(next == 0 ? INFINITY : points[p] - axis.place(next - 1), covariance);
          Link& link = links_[p];
          link.next = next, unexplained_[p] = covariance.v[0][0];
          std::copy_n(to.a, R, link.row), std::copy_n(covariance.v[0], R, link.link);
          filter.advance(next == n ? INFINITY : axis.place(next) - points[p], covariance)
              .forward(link.link);
        }
      };
      Square covariance{};
      link_before(0, covariance);
      Steps steps;
      for (Index first = 0; first < n && p < count; first += kStepsAtOnce) {
        for (Index i = 0, run = filter.prepare(first, steps); i < run; ++i) {
          Model::predict(Transition(steps.fade[i], steps.x[i]), &steps.filled[0][i], kStepsAtOnce,
                         covariance);
          Update(covariance, filter.noise() * steps.weight[i]).condition(covariance);
          link_before(first + i + 1, covariance);
        }
      }
    }

    Vector unexplained() const override {
      Vector out = unexplained_;
      Index p = out.size() - 1;
      filter_.smooth([&](Index t, const Square& information, double) {
        for (; p >= 0 && links_[p].next >= t; --p) {
          const double* v = links_[p].link;
          Model::each_pair([&](int i, int j) { out[p] -= v[i] * information.v[i][j] * v[j]; });
        }
      });
      return out;
    }

    void project(const Strip& w, Index first, Index last, double* out) const override {
      std::fill_n(out, (last - first) * w.lanes, 0.0);
      for (Index lane = 0; lane < w.lanes; ++lane) {
        double z[R] = {}, r[R] = {};
        for (Index t = w.first, p = first; t < w.last && p < last; ++t) {
          const Step& step = filter_.step(t);
          const double error = w.row(t)[lane] / step.root + kTrickle;
          Transition(step.fade, step.x).forward(z);
          Model::each([&](int i) { z[i] += step.gain[i] * error; });
          for (; p < last && links_[p].next <= t + 1; ++p) {
            if (links_[p].next == t + 1)
              out[(p - first) * w.lanes + lane] = dot(links_[p].row, z, R);
          }
        }
        for (Index t = w.last - 1, p = last - 1; t >= w.first && p >= first; --t) {
          const Step& step = filter_.step(t);
          r[0] += (w.row(t)[lane] * step.root + kTrickle) - dot(step.gain, r, R);
          for (; p >= first && links_[p].next >= t; --p) {
            if (links_[p].next == t) out[(p - first) * w.lanes + lane] += dot(links_[p].link, r, R);
          }
          Transition(step.fade, step.x).backward(r);
        }
      }
    }

   private:
    struct Link {
      Index next;
      double row[R], link[R];
    };

    const Kalman& filter_;
    std::vector<Link> links_;
    Vector unexplained_;  // by the levels before each point
  };

  const Step& step(Index t) const { return steps_[std::min(t, kept_steps_ - 1)]; }
  const Tangent& tangent(Index t) const { return tangents_[std::min(t, kept_tangents_ - 1)]; }
  double weight_inverse(Index t) const {
    return correlation.weighted() ? 1 / std::pow(correlation.sorted_scale(t), 2) : 1;
  }

  // The filter sees each value over its level's scale, and the noise likewise.
  void rescale(const Strip& strip, int power) const {
    for (Index t = strip.first; correlation.weighted() && t < strip.last; ++t)
      as_vector(strip.row(t), strip.lanes) *=
          power > 0 ? correlation.sorted_scale(t) : 1 / correlation.sorted_scale(t);
  }

  Transition advance(double gap, Square& covariance) const {
    Vec fade, filled[Model::kOrders];
    double shares[Model::kOrders];
    const double x = std::min(gap * xi_, Model::kForgetful);
    Model::weigh_step(x + Vec{}, fade, filled);
    for (int m = 0; m < Model::kOrders; ++m) shares[m] = filled[m][0];
    const Transition move(fade[0], x);
    Model::predict(move, shares, 1, covariance);
    return move;
  }

  // Returns how many steps from `first` on it has prepared.
  Index prepare(Index first, Steps& steps) const {
    if (first % kCheckedSteps == kCheckedSteps - kStepsAtOnce) checkpoint();
    const Index run = std::min(kStepsAtOnce, size() - first);
    const bool even = correlation.levels.even;
    for (Index i = 0; i < run; i += kLanes) {
      Vec fade, filled[Model::kOrders];
      const Vec x = at_most(load(&gaps_[even && first > 0 ? kLanes
                                        : even            ? std::min(i, kLanes)
                                                          : first + i]) *
                                xi_,
                            Model::kForgetful);
      Model::weigh_step(x, fade, filled);
      store(steps.x + i, x), store(steps.fade + i, fade), store(steps.weight + i, 1.0 + Vec{});
      KRONGP_UNROLL_8 for (int m = 0; m < Model::kOrders; ++m)
          store(steps.filled[m] + i, filled[m]);
    }
    for (Index i = 0; correlation.weighted() && i < run; ++i)
      steps.weight[i] = weight_inverse(first + i);
    for (Index i = 0; added_.dither && i < run; ++i) {  // Equal steps share their errors.
      Dither dither(added_.dither, even ? 0 : first + i);
      steps.fade[i] += dither.error(kRoundoff) * steps.fade[i];
      for (auto& filled : steps.filled) filled[i] += dither.error(kRoundoff) * filled[i];
    }
    return run;
  }

  // Whether `now` is `before`, which it then becomes.
  static bool settled(const Square& now, Square& before, double tolerance) {
    bool same = true;
    for (int i = 0; i < R; ++i) {
      for (int j = 0; j < R; ++j)
        same &=
            std::abs(now.v[i][j] - before.v[i][j]) <=
            tolerance * (std::abs(now.v[i][j]) + std::sqrt(std::abs(now.v[i][i] * now.v[j][j])));
    }
    before = now;
    return same;
  }

  // Room for every level is only address space, until the steps are written.
  template <class T>
  T* room_in(Buffer& buffer) const {
    return reinterpret_cast<T*>(buffer.reserve(size() * Index(sizeof(T) / sizeof(double))));
  }

  bool factor_values() override {
    const Index n = size();
    xi_ = std::exp(std::min(u_[0], kLargestExponent));
    steps_ = room_in<Step>(step_room_);
    Square p{}, before{};
    Steps steps;
    double variances[kStepsAtOnce], precisions = 0;
    Vec least = INFINITY + Vec{};
    log_det = 0, kept_tangents_ = 0;
    for (kept_steps_ = 0; kept_steps_ < n;) {
      const Index run = prepare(kept_steps_, steps);
      Step* out = steps_ + kept_steps_;
      const double noise = this->noise();
      Square own = p;
      for (Index i = 0; i < run; ++i) {
        Model::predict(Transition(steps.fade[i], steps.x[i]), &steps.filled[0][i], kStepsAtOnce,
                       own);
        const Update seen(own, noise * steps.weight[i]);
        seen.condition(own);
        out[i].fade = steps.fade[i], out[i].x = steps.x[i], out[i].root = std::sqrt(seen.precision);
        Model::each([&](int k) KRONGP_INLINE_LAMBDA { out[i].gain[k] = seen.gain[k]; });
        variances[i] = seen.variance / steps.weight[i],
        precisions += seen.precision * steps.weight[i];
      }
      p = own;
      LogSum logs;
      std::fill(variances + run, variances + round_up(run, kLanes), 1.0);
      for (Index i = 0; i < run; i += kLanes)
        logs.add(load(variances + i)),
            least = load(variances + i) > least ? least : load(variances + i);
      log_det += logs.value();
      kept_steps_ += run;
      for (int lane = 0; lane < kLanes; ++lane) {
        if (!(least[lane] > kNegligible * kNegligible)) return false;
      }
      if (!correlation.levels.even || !settled(own, before, kSettledFilter) ||
          kept_steps_ == kStepsAtOnce)
        continue;
      log_det += double(n - kept_steps_) * std::log(variances[run - 1]);
      precisions += double(n - kept_steps_) / variances[run - 1];
      break;
    }
    // A row of W is close to a difference of order R. An error in A acts as noise of that size in
    // the process.
    constexpr double kRowSquares = 1 << (2 * R - 1);
    const double trace = std::min(kRowSquares * precisions, double(n) / noise());
    // The first steps, and those after a long gap, take the states' variances down from one by
    // cancellation.
    double smallest = least[0];
    for (int lane = 1; lane < kLanes; ++lane) smallest = std::min(smallest, least[lane]);
    const double starts = std::pow(smallest, -double(R - 1) / R) / std::sqrt(double(n));
    sensitivity = {kRowSquares * kRoundoff * double(n),
                   kRoundoff * (kRowSquares + starts + std::sqrt(trace / double(n))), trace};
    return std::isfinite(trace);
  }

  // For each parameter: the derivative of the states' covariance, and the covariance of the
  // estimates' derivative with the estimates. Then the covariances of those derivatives, for j <=
  // i.
  struct Slopes {
    Square p, dp[2], cross[2], own[3];
  };

  template <int Count>
  void run_slopes(const Steps& steps, Index run, Slopes& given, Tangent* out,
                  double (*spreads)[kStepsAtOnce], double (*squares)[kStepsAtOnce]) const {
    constexpr int kLast = Model::kLast;
    Slopes s = given;
    const double noise = this->noise(), nugget = added_.nugget;
    for (Index t = 0; t < run; ++t) {
      const Transition move(steps.fade[t], steps.x[t]);
      const double* filled = &steps.filled[0][t];
      Square estimates;
      Model::each_pair([&](int i, int j) KRONGP_INLINE_LAMBDA {
        estimates.v[i][j] = Model::stationary(i, j) - s.p.v[i][j];
      });
      const Column pl = move.last_column(s.p), xl = move.last_column(estimates),
                   c0 = move.last_column(s.cross[0]), c1 = move.last_column(s.cross[Count - 1]);
      Model::predict(move, filled, kStepsAtOnce, s.p);
      KRONGP_UNROLL for (int a = 0; a < Count; ++a) move.forward(s.dp[a]), move.forward(s.cross[a]);
      KRONGP_UNROLL for (int ab = 0; ab < 2 * Count - 1; ++ab) move.forward(s.own[ab]);
      Model::each_pair([&](int i, int j) KRONGP_INLINE_LAMBDA {
        const double fi = move.forcing(i), fj = move.forcing(j);
        s.dp[0].v[i][j] += fi * pl.v[j] + pl.v[i] * fj +
                           Model::added_slope(move, steps.x[t], filled, kStepsAtOnce, i, j);
        s.cross[0].v[i][j] += fi * xl.v[j];
        s.own[0].v[i][j] += c0.v[i] * fj + fi * (c0.v[j] + fj * estimates.v[kLast][kLast]);
        if (Count > 1) s.own[1].v[i][j] += c1.v[i] * fj;
      });
      const Update seen(s.p, noise * steps.weight[t]);
      seen.condition(s.p);
      double gains[2][R];
      KRONGP_UNROLL for (int a = 0; a < Count; ++a) {
        const double in_noise = a ? nugget * steps.weight[t] : 0,
                     change = s.dp[a].v[0][0] + in_noise;
        spreads[a][t] = change * seen.precision;
        Model::each([&](int i) KRONGP_INLINE_LAMBDA {
          gains[a][i] =
              seen.precision * (i ? s.dp[a].v[0][i] - seen.gain[i] * change
                                  : s.dp[a].v[0][0] * seen.kept - seen.gain[0] * in_noise);
        });
        seen.apply(s.dp[a]), seen.apply_left(s.cross[a]);
        Model::each_pair([&](int i, int j) KRONGP_INLINE_LAMBDA {
          if (a) s.dp[a].v[i][j] += seen.gain[i] * in_noise * seen.gain[j];
          s.cross[a].v[i][j] += gains[a][i] * seen.variance * seen.gain[j];
        });
      }
      KRONGP_UNROLL for (int ab = 0; ab < 2 * Count - 1; ++ab) {
        squares[ab][t] = 2 * s.own[ab].v[0][0] * seen.precision;
        seen.apply(s.own[ab]);
        Model::each_pair([&](int i, int j) KRONGP_INLINE_LAMBDA {
          s.own[ab].v[i][j] += gains[ab > 0][i] * seen.variance * gains[ab > 1][j];
        });
      }
      Model::each([&](int i) KRONGP_INLINE_LAMBDA { out[t].gain[i] = gains[0][i]; });
      out[t].spread = spreads[0][t];
    }
    given = s;
  }

  bool factor_slopes() override {
    const Index n = size(), count = means.size();
    tangents_ = room_in<Tangent>(tangent_room_);
    Slopes now{}, before{};
    Steps steps;
    double spreads[2][kStepsAtOnce], squares[3][kStepsAtOnce], centres[2];
    Moments moments(count);
    gram.setZero();
    for (kept_tangents_ = 0; kept_tangents_ < n;) {
      const Index run = prepare(kept_tangents_, steps);
      (this->*(noisy_ ? &Kalman::run_slopes<2> : &Kalman::run_slopes<1>))(
          steps, run, now, tangents_ + kept_tangents_, spreads, squares);
      kept_tangents_ += run;
      bool steady = correlation.levels.even && settled(now.p, before.p, kSettledFilter);
      for (Index a = 0; a < count; ++a) steady &= settled(now.dp[a], before.dp[a], kSettledSlopes);
      for (Index ab = 0; ab < 2 * count - 1; ++ab)
        steady &= settled(now.own[ab], before.own[ab], kSettledSlopes);
      const double left = steady && kept_tangents_ > kStepsAtOnce ? double(n - kept_tangents_) : 0,
                   last[2] = {spreads[0][run - 1], spreads[count - 1][run - 1]};
      for (Index a = 0; a < count; ++a) {
        auto own = as_vector(spreads[a], run);
        own.array() -= centres[a] = own.mean();
        for (Index b = 0; b <= a; ++b)
          gram(b, a) = gram(a, b) += dot(spreads[a], spreads[b], run) +
                                     as_vector(squares[a + b], run).sum() +
                                     left * squares[a + b][run - 1];
      }
      moments.add(centres, double(run)), moments.add(last, left);
      if (left > 0) break;
    }
    means = moments.means, gram += moments.products;
    sensitivity.products = kSettledSlopes;
    return true;
  }

  // Calls body(step, transition, level, value, states) on each level of each lane, forwards or
  // backwards.
  template <int States, bool Forwards, class Body>
  void sweep(const Strip& strip, const Body& body) const {
    const Index count = strip.last - strip.first, lanes = strip.lanes, kept = kept_steps_ - 1;
    const Step* steps = steps_;
    const auto level = [=](Index i) { return Forwards ? strip.first + i : strip.last - 1 - i; };
    if (lanes == 1) {
      double z[States] = {};
      for (Index first = 0; first < count; first += kCheckedSteps) {
        if (first > 0) checkpoint();
        for (Index i = first; i < std::min(count, first + kCheckedSteps); ++i) {
          const Index t = level(i);
          const Step own = steps[std::min(t, kept)];
          double value = strip.data[t - strip.first];
          body(own, Transition(own.fade, own.x), t, value, z);
          strip.data[t - strip.first] = value;
        }
      }
      return;
    }
    std::vector<double> states(States * lanes);
    double* state = states.data();
    for (Index i = 0; i < count; ++i) {
      if (i % kCheckedSteps == kCheckedSteps - 1) checkpoint();
      const Index t = level(i);
      const Step own = steps[std::min(t, kept)];
      const Transition move(own.fade, own.x);
      double* row = strip.row(t);
      for (Index at = 0; at < lanes; at += kLanes) {
        Vec z[States], value = load(row + at);
        KRONGP_UNROLL_8 for (int k = 0; k < States; ++k) z[k] =
            load(state + at * States + k * kLanes);
        body(own, move, t, value, z);
        KRONGP_UNROLL_8 for (int k = 0; k < States; ++k)
            store(state + at * States + k * kLanes, z[k]);
        store(row + at, value);
      }
    }
  }

  // F less half the mean. Its states are the filter's, and then their derivatives.
  void causal_half(const Strip& strip) const {
    const double mean = means[0];
    sweep<2 * R, true>(strip, [=](const Step& step, const Transition& move, Index t, auto& w,
                                  auto* z) KRONGP_INLINE_LAMBDA {
      const Tangent& own = tangent(t);
      auto* dz = z + R;
      move.forward(dz);
      Model::each([&](int i) KRONGP_INLINE_LAMBDA { dz[i] += move.forcing(i) * z[R - 1]; });
      move.forward(z);
      const auto error = w * (1 / step.root) + kTrickle, change = dz[0];
      Model::each([&](int i) KRONGP_INLINE_LAMBDA {
        dz[i] = (dz[i] + own.gain[i] * error) - step.gain[i] * change, z[i] += step.gain[i] * error;
      });
      w = step.root * change + (own.spread - mean) / 2 * w;
    });
  }

  void kernel_slope(Index, const Strip& strip) const override {
    double* causal = scratch(strip.size());
    std::copy_n(strip.data, strip.size(), causal);
    causal_half({causal, strip.first, strip.last, strip.lanes});
    const double mean = means[0];
    sweep<2 * R, false>(strip, [=](const Step& step, const Transition& move, Index t, auto& w,
                                   auto* r) KRONGP_INLINE_LAMBDA {
      const Tangent& own = tangent(t);
      auto* dr = r + R;
      auto pull = w * step.root + kTrickle, sum = decltype(pull){}, forced = sum;
      Model::each([&](int i) KRONGP_INLINE_LAMBDA {
        sum += step.gain[i] * r[i] + own.gain[i] * dr[i], pull -= step.gain[i] * dr[i];
      });
      w = sum * (1 / step.root) + (own.spread - mean) / 2 * w;
      dr[0] += pull;
      Model::each([&](int i) KRONGP_INLINE_LAMBDA { forced += move.forcing(i) * dr[i]; });
      move.backward(dr), move.backward(r);
      r[R - 1] += forced;
    });
    add_scaled(1, causal, strip.data, strip.size());
  }

  // From the last level to the first, calls visit(level, the information that it and the later ones
  // hold about its states, its entry of the inverse).
  template <class Visit>
  void smooth(const Visit& visit) const {
    Square information{};
    for (Index t = size() - 1; t >= 0; --t) {
      if (t % kCheckedSteps == kCheckedSteps - 1) checkpoint();
      const Step& own = step(t);
      double precision = own.root * own.root;
      Model::each_pair(
          [&](int i, int j) { precision += own.gain[i] * information.v[i][j] * own.gain[j]; });
      const double kept = noise() * weight_inverse(t) * own.root * own.root;
      Model::both_sides(information,
                        [&](double* z) { z[0] = kept * z[0] - dot(own.gain + 1, z + 1, R - 1); });
      information.v[0][0] += own.root * own.root;
      visit(t, information, precision);
      Transition(own.fade, own.x).backward(information);
    }
  }

  const Vector& gaps_;
  double xi_ = 0;
  Buffer step_room_, tangent_room_;
  Step* steps_ = nullptr;
  Tangent* tangents_ = nullptr;
  Index kept_steps_ = 0, kept_tangents_ = 0;  // The last of each serves all later levels.
};

class StateSpaceSolver : public SeriesSolver {
 public:
  static constexpr int kMostStates = 4;

  // An even axis needs the first gaps alone.
  explicit StateSpaceSolver(const Correlation& own) : SeriesSolver(own) {
    const Index n = own.size();
    gaps_.setConstant(own.levels.even ? 2 * kLanes : round_up(n, kLanes),
                      own.distances[0].widest / double(n - 1));
    gaps_[0] = INFINITY;
    for (Index t = 1; !own.levels.even && t < n; ++t) gaps_[t] = own.place(t) - own.place(t - 1);
  }

  std::unique_ptr<Series> make_series(bool noisy) const override {
    switch (correlation.function->structure.states) {
      case 1:
        return std::make_unique<Kalman<1>>(correlation, gaps_, noisy);
      case 2:
        return std::make_unique<Kalman<2>>(correlation, gaps_, noisy);
      case 3:
        return std::make_unique<Kalman<3>>(correlation, gaps_, noisy);
      default:
        return std::make_unique<Kalman<kMostStates>>(correlation, gaps_, noisy);
    }
  }

  // A recursion of single numbers does a twentieth of the flops that a product would in its time.
  Cost cost() const override {
    const double n = double(correlation.size()), states = correlation.function->structure.states;
    return {n * (correlation.levels.even ? 1000 : 1000 * states * states), 50 * states,
            n * (states + 3)};
  }

 private:
  Vector gaps_;  // from the level before
};

}  // namespace

std::unique_ptr<const FactorSolver> make_state_space_solver(const Correlation& correlation) {
  const int states = correlation.function->structure.states;
  if (states == 0 || states > StateSpaceSolver::kMostStates) return nullptr;
  return std::make_unique<StateSpaceSolver>(correlation);
}

}  // namespace krongp
