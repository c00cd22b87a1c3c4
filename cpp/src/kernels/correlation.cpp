#include "kernels/correlation.hpp"

#include "linalg/simd.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Levels closer than this share of their span count as that far apart, so that bounds are finite.
constexpr double kLeastGap = 1e-30;
// Correlations in one call, above which threads repay their start.
constexpr Index kParallelEntries = 50000;

}  // namespace

Correlation::Correlation(Factor given) : factor(std::move(given)), levels(factor) {
  measure();
  function = make_correlation_function(factor, distances);
}

void Correlation::measure() {
  const Index n = size(), columns = Index(factor.columns);
  const bool joint = factor.kernel.isotropic && columns > 1;
  require(joint || columns <= kMaxKernelParameters, "axis ", factor.name, " has ", columns,
          " columns but the limit is ", kMaxKernelParameters, "; make its kernel isotropic");
  for (Index c = 0; c < columns; ++c) {
    Vector values = as_matrix(point(0), n, columns).col(c);
    std::sort(values.begin(), values.end());
    Distance& own = distances.emplace_back(Distance{values[n - 1] - values[0], INFINITY, 0});
    require(own.widest > 0, "column ", c, " of axis ", factor.name, " is constant (", values[0],
            "), so its range cannot be learnt; drop that column");
    require(moderate(own.widest), "axis ", factor.name, " spans ", own.widest,
            "; rescale it to a span between 1e-100 and 1e100");
    for (Index i = 1; i < n; ++i) {
      if (values[i] > values[i - 1]) own.closest = std::min(own.closest, values[i] - values[i - 1]);
    }
  }
  if (joint) {
    distances = {{1, 1, 1}};
    double widest = 0, closest = INFINITY;
    for (Index a = 0; a < n; ++a) {
      checkpoint();
      for (Index b = 0; b < a; ++b) {
        const double d = distance(0, point(a), point(b));
        widest = std::max(widest, d), closest = std::min(closest, d);
      }
    }
    distances = {{widest, closest, 0}};
  }
  const double across = std::pow(double(n), 1 / double(columns));
  for (Distance& own : distances) {
    own.closest = std::max(own.closest, kLeastGap * own.widest);
    own.typical = own.widest / std::max(1.0, across - 1);
  }
}

double Correlation::distance(Index d, const double* a, const double* b) const {
  if (distances.size() == factor.columns) return std::abs(a[d] - b[d]) / distances[d].widest;
  double square = 0;
  for (std::size_t c = 0; c < factor.columns; ++c) square += (a[c] - b[c]) * (a[c] - b[c]);
  return std::sqrt(square) / distances[0].widest;
}

void Correlation::tabulate(const double* from, const double* others, Index count, double* room,
                           const double** tables) const {
  const Index columns = Index(factor.columns), padded = round_up(count, kLanes);
  for (Index d = 0; d < Index(distances.size()); ++d, room += padded) {
    if (columns == 1) {
      as_vector(room, count) =
          (as_vector(others, count).array() - *from).abs() / distances[0].widest;
    }
    for (Index b = 0; columns > 1 && b < count; ++b)
      room[b] = distance(d, from, others + b * columns);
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
