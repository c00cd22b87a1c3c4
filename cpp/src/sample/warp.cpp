#include "sample/warp.hpp"

namespace krongp {

Warp Warp::linear(const Vector& centre, const Matrix& covariance) {
  // A parameter that the pivot explains less of than the first is left as it is. The second keeps a
  // residual variance clear of rounding.
  constexpr double kLeastExplained = 0.25, kMostExplained = 1 - 1e-10;
  const Index size = centre.size();
  const auto explained = [&](Index i, Index by) {
    const double share = std::pow(covariance(i, by), 2) / (covariance(i, i) * covariance(by, by));
    return i != by && share > kLeastExplained ? std::min(share, kMostExplained) : 0;
  };
  Warp warp{centre, Vector(size), Vector::Zero(size), Vector::Zero(size)};
  double least = 1;  // of the volume that a pivot leaves
  for (Index by = 0; by < size; ++by) {
    double left = 1;
    for (Index i = 0; i < size; ++i) left *= 1 - explained(i, by);
    if (left < least) least = left, warp.pivot = by;
  }
  for (Index i = 0, by = warp.pivot; i < size; ++i) {
    if (explained(i, by) > 0) warp.lean[i] = covariance(i, by) / covariance(by, by);
    warp.scale[i] = std::sqrt(covariance(i, i) * (1 - explained(i, by)));
  }
  return warp;
}

void Warp::bend(const Matrix& draws, double share) {
  // The outer quantiles, and where a normal has them. More skew would all but close the short side.
  constexpr double kTail = 0.07, kNormalQuantile = 1.476, kMostSkew = 0.9;
  const Vector before = centre;
  const Index tail = Index(kTail * double(draws.rows()));
  std::vector<double> values(draws.rows());
  for (Index i = 0; i < draws.cols(); ++i) {
    for (Index row = 0; row < draws.rows(); ++row)
      values[row] = draws(row, i) - lean[i] * (draws(row, pivot) - before[pivot]);
    std::sort(values.begin(), values.end());
    const double low = values[tail], middle = values[values.size() / 2],
                 high = values.rbegin()[tail];
    if (!(high > low)) continue;
    const double width = (high - low) / (2 * kNormalQuantile);
    const double tilt = (middle - (low + high) / 2) / (width * (radius(kNormalQuantile) - kKnee));
    centre[i] += share * (middle - centre[i]);
    scale[i] += share * (width - scale[i]);
    skew[i] += share * (std::clamp(tilt, -kMostSkew, kMostSkew) - skew[i]);
  }
  add_scaled(centre[pivot] - before[pivot], lean.data(), centre.data(), centre.size());
}

Matrix Warp::jacobian() const {
  Matrix out = Matrix::Zero(scale.size(), scale.size());
  for (Index i = 0; i < scale.size(); ++i)
    out(i, pivot) = lean[i] * scale[pivot], out(i, i) = scale[i];
  return out;
}

Matrix Warp::inverse_jacobian() const {
  Matrix out = Matrix::Zero(scale.size(), scale.size());
  for (Index i = 0; i < scale.size(); ++i)
    out(i, pivot) = -lean[i] / scale[i], out(i, i) = 1 / scale[i];
  return out;
}

void Warp::to_parameters(const Vector& x, Vector& u) const {
  for (Index i = 0; i < x.size(); ++i)
    u[i] = centre[i] + scale[i] * (x[i] - skew[i] * (radius(x[i]) - kKnee));
  add_scaled(u[pivot] - centre[pivot], lean.data(), u.data(), u.size());
}

void Warp::from_parameters(const Vector& u, Vector& x) const {
  for (Index i = 0; i < u.size(); ++i) {
    const double offset = u[i] - centre[i] - lean[i] * (u[pivot] - centre[pivot]);
    const double level = offset / scale[i] - skew[i] * kKnee, rest = 1 - skew[i] * skew[i];
    x[i] = (level + skew[i] * std::sqrt(level * level + rest * kKnee * kKnee)) / rest;
  }
}

double Warp::log_jacobian(const Vector& x) const {
  double sum = 0;
  for (Index i = 0; i < x.size(); ++i) sum += std::log(slope(i, x[i]));
  return sum;
}

void Warp::pull_back(const Vector& x, Vector& gradient) const {
  gradient[pivot] += dot(lean.data(), gradient.data(), x.size());
  for (Index i = 0; i < x.size(); ++i) {
    const double r = radius(x[i]), first = slope(i, x[i]);
    gradient[i] = gradient[i] * first - scale[i] * skew[i] * kKnee * kKnee / (r * r * r * first);
  }
}

}  // namespace krongp
