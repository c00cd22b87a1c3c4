#include "evaluate/banded_precision.hpp"

#include "support/session.hpp"

namespace krongp {
namespace {

// R with R'R the matrix of `count` sorted levels from `first` on; empty if there is none.
Matrix root_of_run(const Correlation& factor, const double* u, double jitter, Index first,
                   Index count) {
  Matrix points(count, Index(factor.factor.columns));
  for (Index i = 0; i < count; ++i)
    std::copy_n(factor.point(factor.levels.order[first + i]), points.cols(), &points(i, 0));
  Matrix root = factor.between(u, points.data(), count, points.data(), count);
  for (Index i = 0; factor.weighted() && i < count; ++i)
    root.row(i) *= factor.sorted_scale(first + i), root.col(i) *= factor.sorted_scale(first + i);
  root.diagonal().array() += jitter;
  return factor_upper(root.data(), count) ? root : Matrix();
}

}  // namespace

BandedPrecision::BandedPrecision(const Correlation& factor, const double* u, double jitter) {
  const Index n = factor.size();
  if (factor.factor.columns > 1) {
    const Matrix root = root_of_run(factor, u, jitter, 0, n);
    if (root.size() == 0) return;
    const Matrix inverse = invert_upper(root),
                 precision = product(inverse, inverse, Transposed::right);
    reach = n - 1, band.setZero(n, n), largest = precision.diagonal().maxCoeff();
    for (Index a = 0; a < n; ++a) {
      for (Index b = 0; b <= a; ++b) band(a, a - b) = precision(a, b);
    }
    return;
  }
  // The band ends where a longer regression, up to the first number, would lower the sd by less
  // than the second.
  constexpr Index kLongestReach = 8;
  constexpr double kSlightGain = 1.03;
  const Index count = std::min(kLongestReach + 1, n);
  const Matrix middle = root_of_run(factor, u, jitter, (n - count) / 2, count);
  if (middle.size() == 0) return;
  const auto sd = [&](Index before) {
    return root_of_run(factor, u, jitter, (n + count) / 2 - 1 - before, before + 1);
  };
  for (reach = 1; reach + 1 < count; ++reach) {
    const Matrix own = sd(reach);
    if (own.size() > 0 && own(reach, reach) < kSlightGain * middle(count - 1, count - 1)) break;
  }
  Matrix sums = Matrix::Zero(n, reach + 1);
  for (Index a = 0; a < n; ++a) {
    if (a % 256 == 255) checkpoint();
    const Index before = std::min(a, reach);
    const Matrix root = root_of_run(factor, u, jitter, a - before, before + 1);
    if (root.size() == 0) return;
    Vector error = Vector::Unit(before + 1, before);  // The regression's, over its sd.
    solve_upper(root.data(), before + 1, error.data());
    for (Index i = 0; i <= before; ++i) {
      for (Index j = 0; j <= i; ++j) sums(a - before + i, i - j) += error[i] * error[j];
    }
    if (a == n / 2) largest = std::pow(error.cwiseAbs().sum(), 2);
  }
  band.swap(sums);
}

}  // namespace krongp
