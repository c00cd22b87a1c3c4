#include "sample/warp.hpp"

namespace krongp {

Warp Warp::fitted(const Matrix& draws, const Warp& before, double doubt) {
  // The outer quantiles, and where a normal has them. More skew would all but close the short side.
  constexpr double kTail = 0.07, kNormalQuantile = 1.476, kMostSkew = 0.9;
  const double count = double(draws.rows()), trust = count / (count + doubt);
  Warp warp = before;
  std::vector<double> values(draws.rows());
  for (Index i = 0; i < draws.cols(); ++i) {
    for (Index row = 0; row < draws.rows(); ++row) values[row] = draws(row, i);
    std::sort(values.begin(), values.end());
    const Index tail = Index(kTail * count);
    const double low = values[tail], middle = values[values.size() / 2],
                 high = values.rbegin()[tail];
    if (!(high > low)) continue;
    const double scale = (high - low) / (2 * kNormalQuantile);
    const double skew = (middle - (low + high) / 2) / (scale * (radius(kNormalQuantile) - kKnee));
    warp.centre[i] += trust * (middle - before.centre[i]);
    warp.scale[i] += trust * (scale - before.scale[i]);
    warp.skew[i] += trust * (std::clamp(skew, -kMostSkew, kMostSkew) - before.skew[i]);
  }
  return warp;
}

void Warp::to_parameters(const Vector& x, Vector& u) const {
  for (Index i = 0; i < x.size(); ++i)
    u[i] = centre[i] + scale[i] * (x[i] - skew[i] * (radius(x[i]) - kKnee));
}

void Warp::from_parameters(const Vector& u, Vector& x) const {
  for (Index i = 0; i < u.size(); ++i) {
    const double level = (u[i] - centre[i]) / scale[i] - skew[i] * kKnee,
                 rest = 1 - skew[i] * skew[i];
    x[i] = (level + skew[i] * std::sqrt(level * level + rest * kKnee * kKnee)) / rest;
  }
}

double Warp::log_jacobian(const Vector& x) const {
  double sum = 0;
  for (Index i = 0; i < x.size(); ++i) sum += std::log(slope(i, x[i]));
  return sum;
}

void Warp::pull_back(const Vector& x, Vector& gradient) const {
  for (Index i = 0; i < x.size(); ++i) {
    const double r = radius(x[i]), first = slope(i, x[i]);
    gradient[i] = gradient[i] * first - scale[i] * skew[i] * kKnee * kKnee / (r * r * r * first);
  }
}

}  // namespace krongp
