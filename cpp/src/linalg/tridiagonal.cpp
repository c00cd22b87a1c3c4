#include "linalg/tridiagonal.hpp"

#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "linalg/gemm.hpp"
#include "linalg/secular.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
// In a matrix scaled to one, an entry below this is zero, whatever its neighbours.
constexpr double kFloor = kEpsilon * kEpsilon;
// Up to this order the QR algorithm is quicker than dividing again.
constexpr Index kSmallOrder = 16;
// QR sweeps for each eigenvalue: twice LAPACK's limit.
constexpr Index kMaxSweeps = 60;

// One implicit QR step with Wilkinson's shift on rows [first, last], whose rotations also mix the
// rows of `vectors`.
void chase_bulge(double* d, double* e, Index first, Index last, double (*vectors)[kSmallOrder]) {
  const double gap = (d[last - 1] - d[last]) / 2, corner = e[last - 1];
  const double shift =
      d[last] -
      corner * corner / (gap + std::copysign(std::sqrt(gap * gap + corner * corner), gap));
  double x = d[first] - shift, z = e[first];
  for (Index k = first; k < last; ++k) {
    const double square = x * x + z * z, norm = std::sqrt(square), scale = norm * (1 / square);
    const bool turns = square > std::numeric_limits<double>::min();
    const double c = turns ? x * scale : 1, s = turns ? z * scale : 0;
    if (k > first) e[k - 1] = norm;
    const double mixed = s * (d[k + 1] - d[k]) + 2 * c * e[k];
    d[k] += s * mixed;
    d[k + 1] -= s * mixed;
    x = e[k] = c * mixed - e[k];
    if (k + 1 < last) {
      z = s * e[k + 1];
      e[k + 1] *= c;
    }
    for (Index j = 0; j < kSmallOrder; j += kLanes) {
      const Vec upper = load(vectors[k] + j), lower = load(vectors[k + 1] + j);
      store(vectors[k] + j, c * upper + s * lower);
      store(vectors[k + 1] + j, c * lower - s * upper);
    }
  }
}

}  // namespace

const double* TridiagonalEigen::solve(Index n, double* diagonal, double* beside) {
  size_ = n, values_ = diagonal, beside_ = beside;
  double largest = std::numeric_limits<double>::min(), sum = 0;
  for (Index i = 0; i < n; ++i) {
    const double size = std::abs(diagonal[i]) + (i + 1 < n ? std::abs(beside[i]) : 0);
    largest = std::max(largest, size), sum += size;
  }
  if (!std::isfinite(sum)) throw NumericalError("a matrix to diagonalise overflows; add jitter");
  const double scale = std::ldexp(1, -std::ilogb(largest));
  for (Index i = 0; i < n; ++i) diagonal[i] *= scale;
  for (Index i = 0; i + 1 < n; ++i) beside[i] *= scale;
  double* vectors = vectors_.reserve(n * n);
  parallel_ranges(n * n, [&](Index from, Index to) { std::fill(vectors + from, vectors + to, 0); });
  if (n > kSmallOrder) {
    halves_.reserve(n * n);
    mixing_.reserve(n * round_up(n, kLanes));
    work_.reserve(6 * round_up(n + 1, kLanes));
    indices_.resize(3 * n);
  }
  divide(0, n);
  for (Index i = 0; i < n; ++i) diagonal[i] /= scale;
  return vectors;
}

void TridiagonalEigen::divide(Index first, Index last) {
  if (last - first <= kSmallOrder) return solve_small(first, last - first);
  const Index middle = (first + last) / 2;
  const double coupling = beside_[middle - 1];
  values_[middle - 1] -= std::abs(coupling);
  values_[middle] -= std::abs(coupling);
  divide(first, middle);
  divide(middle, last);
  merge(first, middle, last, coupling);
}

void TridiagonalEigen::solve_small(Index top, Index count) {
  double *d = values_ + top, *e = beside_ + top;
  alignas(64) double vectors[kSmallOrder][kSmallOrder] = {};
  for (Index i = 0; i < count; ++i) vectors[i][i] = 1;
  const auto negligible = [&](Index k) {
    return !(std::abs(e[k]) > kEpsilon / 2 * (std::abs(d[k]) + std::abs(d[k + 1])) + kFloor);
  };
  for (Index last = count - 1, sweeps = 0; last > 0;) {
    if (negligible(last - 1)) {
      --last;
      continue;
    }
    if (++sweeps > kMaxSweeps * count)
      throw NumericalError("an eigendecomposition did not converge; add jitter");
    Index first = last - 1;
    while (first > 0 && !negligible(first - 1)) --first;
    chase_bulge(d, e, first, last, vectors);
  }
  for (Index i = 0; i < count; ++i) std::copy_n(vectors[i], count, vector(top + i) + top);
}

// Marks the eigenvectors that the coupling leaves as they are: those with no part along z, and one
// of any two with the same eigenvalue, once they are rotated so that it has none.
void TridiagonalEigen::deflate(Index first, Index count, double rho, double* z, Index* order,
                               Index* spans) {
  double* d = values_ + first;
  std::iota(order, order + count, 0);
  std::sort(order, order + count, [&](Index a, Index b) { return d[a] < d[b]; });
  for (Index place = 0, before = -1; place < count; ++place) {
    const Index j = order[place];
    const double tolerance = kEpsilon * std::max(std::abs(d[j]), rho) + kFloor;
    if (rho * std::abs(z[j]) <= tolerance) {
      spans[j] = kDeflated;
      continue;
    }
    const Index i = std::exchange(before, j);
    if (i < 0) continue;
    const double square = z[i] * z[i] + z[j] * z[j], gap = d[j] - d[i];
    if (std::abs(gap * z[i] * z[j]) > tolerance * square) continue;
    const double length = std::sqrt(square), c = z[j] / length, s = z[i] / length;
    double *a = vector(first + i) + first, *b = vector(first + j) + first;
    for (Index t = 0; t < count; ++t)
      b[t] = s * std::exchange(a[t], c * a[t] - s * b[t]) + c * b[t];
    z[j] = length;
    d[j] = std::max(d[i], d[j] - s * s * gap);
    d[i] += s * s * gap;
    if (spans[i] != spans[j]) spans[j] = kBothHalves;
    spans[i] = kDeflated;
  }
}

void TridiagonalEigen::merge(Index first, Index middle, Index last, double coupling) {
  const Index count = last - first, half = middle - first, room = round_up(count + 1, kLanes);
  double *z = work_.data(), *old_values = z + room, *d = values_ + first;
  Index *order = indices_.data(), *spans = order + count, *places = spans + count;
  for (Index i = 0; i < count; ++i) {
    spans[i] = i < half ? kFirstHalf : kSecondHalf;
    z[i] = i < half ? vector(first + i)[middle - 1] * M_SQRT1_2
                    : vector(first + i)[middle] * std::copysign(M_SQRT1_2, coupling);
  }
  SecularEquation secular{
      0, 2 * std::abs(coupling), z + 2 * room, z + 3 * room, z + 4 * room, z + 5 * room};
  deflate(first, count, secular.rho, z, order, spans);

  // The old eigenvectors are grouped by their span, so that the products skip their zeros.
  Index ends[kDeflated + 1] = {};
  for (Index i = 0; i < count; ++i) {
    for (Index later = spans[i] + 1; later <= kDeflated; ++later) ++ends[later];
  }
  if (ends[kDeflated] == 0) return;
  double* halves = halves_.data();
  for (Index place = 0; place < count; ++place) {
    if (place % 256 == 255) checkpoint();
    const Index i = order[place], row = ends[spans[i]]++;
    std::copy_n(vector(first + i) + first, count, halves + row * count);
    old_values[row] = d[i];
    if (spans[i] == kDeflated) continue;
    secular.poles[secular.count] = d[i], secular.z[secular.count] = z[i];
    places[secular.count++] = row;
  }
  const Index kept = secular.count, stride = round_up(kept, kLanes), skipped = ends[kFirstHalf];
  secular.solve();
  secular.vectors(places, mixing_.data(), stride);
  gemm({mixing_.data(), stride, true}, {halves, count}, kept, ends[kBothHalves], half,
       vector(first) + first, size_);
  gemm({mixing_.data() + skipped * stride, stride, true}, {halves + skipped * count + half, count},
       kept, kept - skipped, count - half, vector(first) + middle, size_);
  for (Index i = 0; i < count; ++i) {
    d[i] = i < kept ? secular.origins[i] + secular.offsets[i] : old_values[i];
    if (i >= kept) std::copy_n(halves + i * count, count, vector(first + i) + first);
  }
}

}  // namespace krongp
