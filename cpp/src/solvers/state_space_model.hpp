// The Matern process of order R - 1/2 as a Markov process of R states, and its Kalman filter's
// algebra.
//
// With x the distance times xi, state i is (d/dx + 1)^i of the process. A step then multiplies the
// states by A_ij = a[j - i], where a[k] = exp(-x) x^k / k!, and adds noise of covariance Q. Each
// entry of Q is an incomplete gamma function, good to its own last digits however short the step.
#pragma once

#include "linalg/elementary.hpp"

namespace krongp {

constexpr double factorial(int k) { return k < 2 ? 1 : k * factorial(k - 1); }

template <int R>
struct StateSpace {
  static constexpr int kLast = R - 1, kOrders = 2 * R - 1;
  // A longer step forgets everything, and its exponential would soon be denormal.
  static constexpr double kForgetful = 150;

  struct Column {
    double v[R];
  };
  struct Square {
    double v[R][R];
  };

  // The power of the distance in state i's response to the noise.
  static constexpr int power(int i) { return kLast - i; }
  static constexpr double integral(int p, int q) {
    return factorial(p + q) / (double(2 << (p + q)) * factorial(p) * factorial(q));
  }
  static constexpr double kIntensity = 1 / integral(kLast, kLast);
  static constexpr double stationary(int i, int j) {
    return kIntensity * integral(power(i), power(j));
  }

  template <class Action>
  KRONGP_INLINE static void each(const Action& action) {
    KRONGP_UNROLL for (int i = 0; i < R; ++i) action(i);
  }
  template <class Action>
  KRONGP_INLINE static void each_pair(const Action& action) {
    KRONGP_UNROLL for (int i = 0; i < R; ++i) {
      KRONGP_UNROLL for (int j = 0; j < R; ++j) action(i, j);
    }
  }

  // Sets exp(-x), and filled[m] to the share of Gamma(m + 1) that lies below 2x.
  KRONGP_INLINE static void weigh_step(Vec x, Vec& fade, Vec* filled) {
    constexpr double kSeriesEnd = 0.75 * R;
    constexpr int kTerms = 14 + 2 * R;
    fade = x < kForgetful ? decay(x) : Vec{};
    Vec terms[kOrders + 1] = {fade * fade}, below{}, series = 1.0 + Vec{};
    KRONGP_UNROLL_8 for (int m = 1; m <= kOrders; ++m) below += terms[m - 1],
        terms[m] = terms[m - 1] * x * (2.0 / m);
    const Vec near = at_most(2 * x, kSeriesEnd);
    _Pragma("GCC unroll 24") for (int k = kTerms; k > 0; --k) series =
        1.0 + series * (near * (1.0 / (kOrders + k)));
    filled[kOrders - 1] = 2 * x < kSeriesEnd ? terms[kOrders] * series : 1.0 - below;
    KRONGP_UNROLL_8 for (int m = kOrders - 1; m > 0; --m) filled[m - 1] = filled[m] + terms[m];
  }

  struct Transition {
    KRONGP_INLINE Transition(double fade, double x) {
      a[0] = fade;
      each([&](int k) KRONGP_INLINE_LAMBDA { a[k + 1] = a[k] * (x * (1.0 / (k + 1))); });
    }

    // z = A z, and z = A' z, for numbers or vectors of them `stride` apart.
    template <class T>
    KRONGP_INLINE void forward(T* z, int stride = 1) const {
      each([&](int i) KRONGP_INLINE_LAMBDA {
        z[i * stride] *= a[0];
        each([&](int j) KRONGP_INLINE_LAMBDA {
          if (j > i) z[i * stride] += a[j - i] * z[j * stride];
        });
      });
    }
    template <class T>
    KRONGP_INLINE void backward(T* z, int stride = 1) const {
      forward(z + kLast * stride, -stride);
    }

    // m = A m A', and m = A' m A.
    KRONGP_INLINE void forward(Square& m) const {
      both_sides(m, [&](double* z) KRONGP_INLINE_LAMBDA { forward(z); });
    }
    KRONGP_INLINE void backward(Square& m) const {
      both_sides(m, [&](double* z) KRONGP_INLINE_LAMBDA { backward(z); });
    }

    // A times the last column of m.
    KRONGP_INLINE Column last_column(const Square& m) const {
      Column out;
      each([&](int i) KRONGP_INLINE_LAMBDA { out.v[i] = m.v[i][kLast]; });
      forward(out.v);
      return out;
    }

    // If the states keep their meaning as xi changes, A's derivative in log xi is this last column
    // alone. In that form nothing cancels at long ranges.
    KRONGP_INLINE double forcing(int i) const { return -R * a[R - i]; }

    double a[R + 1];
  };

  template <class Apply>
  KRONGP_INLINE static void both_sides(Square& m, const Apply& apply) {
    each([&](int j) KRONGP_INLINE_LAMBDA {
      Column column;
      each([&](int i) KRONGP_INLINE_LAMBDA { column.v[i] = m.v[i][j]; });
      apply(column.v);
      each([&](int i) KRONGP_INLINE_LAMBDA { m.v[i][j] = column.v[i]; });
    });
    each([&](int i) KRONGP_INLINE_LAMBDA { apply(m.v[i]); });
  }

  // Entry (i, j) of Q, from shares that lie `stride` apart.
  KRONGP_INLINE static double added(const double* filled, Index stride, int i, int j) {
    return stationary(i, j) * filled[(power(i) + power(j)) * stride];
  }

  // Its derivative in log xi, in the same sense as A's.
  KRONGP_INLINE static double added_slope(const Transition& step, double x, const double* filled,
                                          Index stride, int i, int j) {
    double sum = kIntensity * x * step.a[power(i)] * step.a[power(j)] +
                 (i + j) * added(filled, stride, i, j);
    if (i > 0) sum -= i * added(filled, stride, i - 1, j);
    if (j > 0) sum -= j * added(filled, stride, i, j - 1);
    return sum;
  }

  // From one level's covariance after its value is seen, to the next one's before.
  KRONGP_INLINE static void predict(const Transition& step, const double* filled, Index stride,
                                    Square& p) {
    step.forward(p);
    each_pair([&](int i, int j) KRONGP_INLINE_LAMBDA {
      p.v[i][j] = j < i ? p.v[j][i] : p.v[i][j] + added(filled, stride, i, j);
    });
  }

  // Seeing the first state with some noise. G is I - K e_0'.
  struct Update {
    KRONGP_INLINE Update(const Square& p, double noise)
        : variance(p.v[0][0] + noise), precision(1 / variance), kept(noise * precision) {
      each([&](int i) KRONGP_INLINE_LAMBDA { gain[i] = p.v[0][i] * precision; });
    }

    KRONGP_INLINE void apply(double* z) const {  // G z
      each([&](int i) KRONGP_INLINE_LAMBDA {
        if (i > 0) z[i] -= gain[i] * z[0];
      });
      z[0] *= kept;
    }
    KRONGP_INLINE void apply(Square& m) const {
      both_sides(m, [&](double* z) KRONGP_INLINE_LAMBDA { apply(z); });
    }  // G m G'
    KRONGP_INLINE void apply_left(Square& m) const {
      each([&](int j) KRONGP_INLINE_LAMBDA {
        each([&](int i) KRONGP_INLINE_LAMBDA {
          if (i > 0) m.v[i][j] -= gain[i] * m.v[0][j];
        });
        m.v[0][j] *= kept;
      });
    }
    KRONGP_INLINE void condition(Square& p) const {
      apply_left(p);
      each_pair([&](int i, int j) KRONGP_INLINE_LAMBDA {
        if (j < i) p.v[i][j] = p.v[j][i];
      });
    }

    double variance, precision, kept, gain[R];
  };
};

}  // namespace krongp
