// Checks, and a dense reference in plain loops that shares no code with the library.
#pragma once

#include <cmath>
#include <cstdio>
#include <krongp/krongp.hpp>

inline int failures = 0;

inline void check(bool passed, const char* what, int line) {
  if (!passed) std::printf("line %d: %s\n", line, what), ++failures;
}

template <class Error, class Action>
bool throws(const Action& action) {
  try {
    action();
  } catch (const Error&) {
    return true;
  }
  return false;
}

#define CHECK(condition) check(condition, #condition, __LINE__)
#define CHECK_NEAR(a, b, tolerance) CHECK(std::abs((a) - (b)) <= (tolerance))
#define CHECK_THROWS(Error, ...) check(throws<Error>([&] { __VA_ARGS__; }), #__VA_ARGS__, __LINE__)

using Values = std::vector<double>;

// Levels on [0, 1], evenly spaced unless `bend` is not zero.
inline krongp::Factor axis(std::size_t levels, double bend = 0) {
  krongp::Factor factor;
  for (std::size_t i = 0; i < levels; ++i)
    factor.points.push_back(std::pow(double(i) / double(levels - 1), 1 + bend));
  factor.kernel.alpha = 1.5;
  return factor;
}

inline Values drawn(const std::vector<krongp::Factor>& factors, std::uint64_t seed = 1,
                    double nugget = 0) {
  krongp::ModelOptions options;
  options.nugget = nugget;
  return krongp::simulate(factors, options, Values(factors.size(), 3.0), 1.5, Values{1.0}, seed);
}

// Two one-column factors, the power exponential with alpha 1.5, and a constant mean.
struct Dense {
  using Table = std::vector<Values>;

  Dense(const std::vector<krongp::Factor>& factors, const Values& all, const Values& xi,
        double nugget = 0)
      : xi_(xi) {
    std::size_t cell = 0;
    for (double a : factors[0].points) {
      for (double b : factors[1].points) {
        if (!std::isnan(all[cell++])) points.push_back({a, b}), y.push_back(all[cell - 1]);
      }
    }
    n = y.size();
    q.assign(n, Values(n));
    for (std::size_t i = 0; i < n; ++i) {
      for (std::size_t j = 0; j < n; ++j)
        q[i][j] = correlation(points[i], points[j]) + (i == j) * nugget;
    }
    log_det = invert(q);
    for (const Values& row : q) gram += weights.emplace_back(sum(row, Values(n, 1.0)));
    theta = sum(weights, y) / gram;
    for (std::size_t i = 0; i < n; ++i) {
      for (std::size_t j = 0; j < n; ++j) q[i][j] -= weights[i] * weights[j] / gram;
      squares += y[i] * pull.emplace_back(sum(q[i], y));
    }
  }

  static double sum(const Values& a, const Values& b) {
    double total = 0;
    for (std::size_t i = 0; i < a.size(); ++i) total += a[i] * b[i];
    return total;
  }

  // Gauss-Jordan in place; returns the log determinant.
  static double invert(Table& a) {
    double result = 0;
    for (std::size_t k = 0; k < a.size(); ++k) {
      const double pivot = a[k][k];
      result += std::log(pivot);
      a[k][k] = 1;
      for (double& value : a[k]) value /= pivot;
      for (std::size_t i = 0; i < a.size(); ++i) {
        if (i == k) continue;
        const double share = a[i][k];
        a[i][k] = 0;
        for (std::size_t j = 0; j < a.size(); ++j) a[i][j] -= share * a[k][j];
      }
    }
    return result;
  }

  double power(const Values& a, const Values& b, int k) const {
    return std::pow(std::abs(a[k] - b[k]) * xi_[k], 1.5);
  }
  double correlation(const Values& a, const Values& b) const {
    return std::exp(-power(a, b, 0) - power(a, b, 1));
  }

  double log_likelihood() const {
    return -(log_det + std::log(gram) + double(n - 1) * std::log(squares)) / 2;
  }

  double log_reference_prior() const {
    Table w[2] = {Table(n), Table(n)}, information(3, Values(3));
    for (int k : {0, 1}) {
      for (std::size_t i = 0; i < n; ++i) {
        Values slope;
        for (const Values& other : points)
          slope.push_back(-1.5 / xi_[k] * power(points[i], other, k) *
                          correlation(points[i], other));
        for (const Values& row : q) w[k][i].push_back(sum(slope, row));
      }
    }
    information[0][0] = double(n - 1);
    for (int k : {0, 1}) {
      for (std::size_t i = 0; i < n; ++i) {
        information[0][k + 1] = information[k + 1][0] += w[k][i][i];
        for (std::size_t j = 0; j < n; ++j) {
          for (int l : {0, 1}) information[k + 1][l + 1] += w[k][i][j] * w[l][j][i];
        }
      }
    }
    return invert(information) / 2;
  }

  double predict(const Values& point) const {
    double mean = theta;
    for (std::size_t i = 0; i < n; ++i) mean += correlation(point, points[i]) * pull[i];
    return mean;
  }

  Values xi_, y, weights, pull;  // pull is Q y
  Table points, q;
  std::size_t n;
  double log_det, gram = 0, theta, squares = 0;
};
