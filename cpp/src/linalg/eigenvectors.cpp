#include "linalg/eigenvectors.hpp"

#include <Eigen/Eigenvalues>
#include <limits>

#include "linalg/triangle.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

// Eigen takes under a tenth of a second up to this order, which Ctrl-C can wait for.
constexpr Index kLargestUninterrupted = 300;
// QR sweeps for each eigenvalue: twice LAPACK's limit; and those whose rotations are applied at
// once.
constexpr Index kMaxSweeps = 60, kSweepsAtOnce = 32;
// A column whose squares sum to less is done, and its reflection would overflow.
constexpr double kEmptyColumn = 1e-290;
constexpr const char* kUnconverged = "an eigendecomposition did not converge; add jitter";

// Householder's reduction a = Q T Q'. Overwrites `a` with Q' and sets T's two diagonals.
void tridiagonalize(Matrix& a, Vector& diagonal, Vector& beside) {
  const Index n = a.rows();
  Vector weights = Vector::Zero(n), p(n);
  for (Index k = 0; k + 1 < n; ++k) {
    if (k % 16 == 15) checkpoint();
    const Index m = n - k - 1;
    double* v = &a(k, k + 1);
    const double tail = dot(v + 1, v + 1, m - 1);
    beside[k] = v[0];
    if (tail < kEmptyColumn) continue;
    beside[k] = -std::copysign(std::sqrt(v[0] * v[0] + tail), v[0]);
    v[0] -= beside[k];
    const double weight = weights[k] = -1 / (beside[k] * v[0]);
    p.setZero();
    for (Index i = 0; i < m; ++i) {
      const double* row = &a(k + 1 + i, k + 1 + i);
      p[i] += weight * dot(row, v + i, m - i);
      add_scaled(weight * v[i], row + 1, p.data() + i + 1, m - i - 1);
    }
    add_scaled(-weight / 2 * dot(p.data(), v, m), v, p.data(), m);
    for (Index i = 0; i < m; ++i) {
      double* row = &a(k + 1 + i, k + 1 + i);
      add_scaled(-v[i], p.data() + i, row, m - i);
      add_scaled(-p[i], v + i, row, m - i);
    }
  }
  diagonal = a.diagonal();
  Matrix basis = Matrix::Identity(n, n);
  constexpr Index kGroup = 8;
  parallel_for((n + kGroup - 1) / kGroup, n > kLargeOrder, [&](Index group, int) {
    checkpoint();
    const Index first = group * kGroup, last = std::min(n, first + kGroup);
    for (Index k = last - 2; k >= 0; --k) {
      const double* v = &a(k, k + 1);
      for (Index i = std::max(first, k + 1); i < last; ++i) {
        double* row = &basis(i, k + 1);
        add_scaled(-weights[k] * dot(row, v, n - k - 1), v, row, n - k - 1);
      }
    }
  });
  a.swap(basis);
}

struct Rotation {
  Index row;  // mixes this row and the next
  double cosine, sine;
};

// Applies the rotations to one cache-sized band of columns after another.
void rotate_rows(const std::vector<Rotation>& rotations, Matrix& a) {
  constexpr Index kBand = 32;
  const Index n = a.cols();
  parallel_for((n + kBand - 1) / kBand, n > kLargeOrder, [&](Index band, int) {
    checkpoint();
    const Index width = std::min(kBand, n - band * kBand);
    auto packed = as_matrix(scratch(n * kBand), n, kBand);
    packed.rightCols(kBand - width).setZero();
    packed.leftCols(width) = a.middleCols(band * kBand, width);
    for (const auto [row, cosine, sine] : rotations) {
      double* x = &packed(row, 0);
      for (Index j = 0; j < kBand; j += kLanes) {
        const Vec upper = load(x + j), lower = load(x + kBand + j);
        store(x + j, cosine * upper + sine * lower);
        store(x + kBand + j, cosine * lower - sine * upper);
      }
    }
    a.middleCols(band * kBand, width) = packed.leftCols(width);
  });
}

// One implicit QR step with Wilkinson's shift on rows [first, last] of a tridiagonal matrix.
void chase_bulge(Vector& d, Vector& e, Index first, Index last, std::vector<Rotation>& rotations) {
  const double gap = (d[last - 1] - d[last]) / 2, corner = e[last - 1];
  const double shift =
      d[last] - corner * corner / (gap + std::copysign(std::hypot(gap, corner), gap));
  double x = d[first] - shift, z = e[first];
  for (Index k = first; k < last; ++k) {
    const double norm = std::sqrt(x * x + z * z);
    const double c = norm > 0 ? x / norm : 1, s = norm > 0 ? z / norm : 0;
    if (k > first) e[k - 1] = norm;
    const double mixed = s * (d[k + 1] - d[k]) + 2 * c * e[k];
    d[k] += s * mixed;
    d[k + 1] -= s * mixed;
    x = e[k] = c * mixed - e[k];
    if (k + 1 < last) {
      z = s * e[k + 1];
      e[k + 1] *= c;
    }
    rotations.push_back({k, c, s});
  }
}

}  // namespace

Vector eigen_decompose(Matrix& a) {
  if (a.rows() > kLargestUninterrupted) return graded_eigen_decompose(a);
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(
      Eigen::Map<const Eigen::MatrixXd>(a.data(), a.rows(), a.cols()));
  if (solver.info() != Eigen::Success) throw NumericalError(kUnconverged);
  a = solver.eigenvectors().transpose();
  return solver.eigenvalues();
}

Vector graded_eigen_decompose(Matrix& a) {
  const Index n = a.rows();
  Vector d(n), e = Vector::Zero(n);
  tridiagonalize(a, d, e);
  const double floor = kEpsilon * kEpsilon * d.cwiseAbs().maxCoeff();
  const auto negligible = [&](Index k) {
    return !(std::abs(e[k]) > kEpsilon / 2 * (std::abs(d[k]) + std::abs(d[k + 1])) + floor);
  };
  std::vector<Rotation> rotations;
  for (Index last = n - 1, steps = 0; last > 0;) {
    if (negligible(last - 1)) {
      --last;
      continue;
    }
    if (++steps > kMaxSweeps * n) throw NumericalError(kUnconverged);
    Index first = last - 1;
    while (first > 0 && !negligible(first - 1)) --first;
    chase_bulge(d, e, first, last, rotations);
    if (Index(rotations.size()) > kSweepsAtOnce * n) {
      rotate_rows(rotations, a);
      rotations.clear();
    }
  }
  rotate_rows(rotations, a);
  return d;
}

}  // namespace krongp
