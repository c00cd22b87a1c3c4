#include "kernels/correlation.hpp"

#include "kernels/distances.hpp"
#include "linalg/simd.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Correlations in one call, above which threads repay their start.
constexpr Index kParallelEntries = 50000;
// Levels at a time for a single point: too few for a kernel to make a checkpoint.
constexpr Index kPointRun = 64;

}  // namespace

Correlation::Correlation(Factor given, bool may_repeat, Vector level_scales)
    : factor(std::move(given)), levels(factor, may_repeat), scales(std::move(level_scales)) {
  levels.even = levels.even && !weighted();
  const Kernel geometry = common_geometry(factor.kernel);
  require(factor.columns == 1 || size() <= kMaxLevels, "axis ", factor.name, " has ", size(),
          " levels but the limit is ", kMaxLevels,
          ", since a factor of several columns has a dense matrix; thin it, or split it into "
          "factors of one column, on which Matern(0.5), Matern(1.5), Matern(2.5) and "
          "PowerExponential have no limit");
  on_sphere = geometry.sphere;
  distances = measure_distances(factor, geometry);
  function = make_correlation_function(factor, distances);
}

double Correlation::distance(Index d, const double* a, const double* b) const {
  if (on_sphere) return globe_chord(a, b) / distances[0].widest;
  if (distances.size() == factor.columns) return std::abs(a[d] - b[d]) / distances[d].widest;
  double square = 0;
  for (std::size_t c = 0; c < factor.columns; ++c) square += (a[c] - b[c]) * (a[c] - b[c]);
  return std::sqrt(square) / distances[0].widest;
}

void Correlation::tabulate(const double* from, const double* others, Index count, double* room,
                           const double** tables) const {
  const Index columns = Index(factor.columns), padded = round_up(count, kLanes);
  const bool joint = Index(distances.size()) < columns;
  for (Index d = 0; d < Index(distances.size()); ++d, room += padded) {
    if (columns == 1) {
      as_vector(room, count) =
          (as_vector(others, count).array() - *from).abs() / distances[0].widest;
    } else if (joint) {
      for (Index b = 0; b < count; ++b) room[b] = distance(d, from, others + b * columns);
    } else {
      for (Index b = 0; b < count; ++b) room[b] = others[b * columns + d];
      as_vector(room, count) =
          (as_vector(room, count).array() - from[d]).abs() / distances[d].widest;
    }
    std::fill(room + count, room + padded, 0.0);
    function->tabulate(room, padded);
    tables[d] = room;
  }
}

Matrix Correlation::between(const double* u, const double* points, Index count,
                            const double* others, Index other_count) const {
  const Index padded = round_up(other_count, kLanes), each = Index(distances.size());
  Matrix out(count, other_count);
  parallel_for(count, out.size() * each > kParallelEntries, [&](Index a, int) {
    if (a % 64 == 63 || padded * each > kParallelEntries) checkpoint();
    const double* tables[kMaxKernelParameters];
    double* value = scratch((each + 1) * padded);
    tabulate(points + a * Index(factor.columns), others, other_count, value + padded, tables);
    function->evaluate(tables, u, padded, value, nullptr);
    std::copy_n(value, other_count, &out(a, 0));
  });
  return out;
}

Matrix Correlation::cross(const double* u, const double* points, Index count) const {
  Matrix out = between(u, points, count, point(0), size());
  for (Index a = 0; weighted() && a < count; ++a)
    as_vector(&out(a, 0), size()).array() *= scales.array();
  return out;
}

Matrix Correlation::matrix(const double* u) const {
  Matrix out = between(u, point(0), size(), point(0), size());
  scale(out);
  return out;
}

void Correlation::scale(MatrixOut between_levels) const {
  for (Index a = 0; weighted() && a < size(); ++a)
    as_vector(&between_levels(a, 0), size()).array() *= scales[a] * scales.array();
}

Vector Correlation::variances() const {
  return weighted() ? Vector(scales.cwiseAbs2()) : Vector::Ones(size());
}

Index Correlation::room_at_point() const { return (2 * Index(distances.size()) + 1) * kPointRun; }

// At a kink the two sides cancel.
void Correlation::at_point(const double* u, const double* from, double* room, double* value,
                           double* gradient) const {
  const Index n = size(), columns = Index(factor.columns), each = Index(distances.size());
  const double* tables[kMaxKernelParameters];
  double* slopes[kMaxKernelParameters];
  for (Index i = 0; i < each; ++i) slopes[i] = room + (each + 1 + i) * kPointRun;
  for (Index first = 0; first < n; first += kPointRun) {
    const Index count = std::min(kPointRun, n - first);
    tabulate(from, point(first), count, room + kPointRun, tables);
    gradient ? function->in_distances(tables, u, round_up(count, kLanes), room, slopes)
             : function->evaluate(tables, u, round_up(count, kLanes), room, nullptr);
    std::copy_n(room, count, value + first);
    for (Index c = 0; gradient && c < columns; ++c) {
      const Index d = each < columns ? 0 : c;
      auto gaps = as_vector(gradient + c * n + first, count).array();
      for (Index b = 0; b < count; ++b)
        gaps[b] =
            on_sphere ? globe_slope(from, point(first + b), c) : from[c] - point(first + b)[c];
      for (Index b = 0; each < columns && b < count; ++b) {
        const double length = distance(0, from, point(first + b)) * distances[0].widest;
        gaps[b] = gaps[b] == 0 ? 0 : length * (length / gaps[b]);
      }
      for (Index b = 0; b < count; b += kLanes) {
        const Index width = std::min(kLanes, count - b);
        const Vec gap = load_first(&gaps[b], width);
        store_first(&gaps[b], gap == 0 ? Vec{} : load(slopes[d] + b) / gap, width);
      }
    }
  }
}

std::vector<Matrix> Correlation::variogram(const double* u, std::uint64_t dither) const {
  const Index n = size(), count = parameters();
  std::vector<Matrix> out(count + 1, Matrix(n, n));
  Matrix rows(count + 1, round_up(n, kLanes)), room(distances.size(), rows.cols());
  const double* tables[kMaxKernelParameters];
  double* slopes[kMaxKernelParameters];
  for (Index i = 0; i < count; ++i) slopes[i] = &rows(i + 1, 0);
  for (Index a = 0; a < n; ++a) {  // Each row as far as the diagonal.
    checkpoint();
    tabulate(point(a), point(0), a + 1, room.data(), tables);
    function->evaluate(tables, u, round_up(a + 1, kLanes), rows.data(), slopes);
    function->variogram(tables, u, round_up(a + 1, kLanes), rows.data());
    Dither noise(dither, a);
    for (Index i = 0; i <= count; ++i) {
      if (dither) noise.add_relative(function->rounding, &rows(i, 0), a + 1);
      for (Index b = 0; b <= a; ++b) out[i](a, b) = out[i](b, a) = rows(i, b);
    }
  }
  return out;
}

}  // namespace krongp
