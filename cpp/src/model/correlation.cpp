#include "model/correlation.hpp"

#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

constexpr Index kMaxParameters = 200;

void multiply_by(const double* factor, double* values, Index count) {
  for (Index i = 0; i < count; i += kLanes) store(values + i, load(values + i) * load(factor + i));
}

}  // namespace

Correlation::Correlation(Factor given)
    : factor(std::move(given)), layout(factor), profile(factor.kernel) {
  measure();
  entry_rounding = profile.rounding() * std::sqrt(double(parameters()));
  const Index n = size(), columns = Index(factor.columns);
  require_memory(double(n) * double(n) * double(parameters() + 1), "axis " + factor.name,
                 "use fewer levels or columns");
  if (layout.even) {
    lags_.resize(round_up(n, kLanes));
    for (Index lag = 0; lag < n; ++lag) lags_[lag] = double(lag) / double(n - 1);
    profile.tabulate(lags_.data(), Index(lags_.size()));
    return;
  }
  const auto level = [&](Index i) { return factor.points.data() + layout.order[i] * columns; };
  for (Index i = 0; i < parameters(); ++i) {
    Triangle& table = tables_.emplace_back(n);
    table.fill([&](Index a, Index b) {
      if (a == b) checkpoint();
      return distance(i, level(a), level(b));
    });
    for (Index p = 0; p < table.panels(); ++p) {
      checkpoint();
      profile.tabulate(table.panel(p), table.rows(p) * kPanel);
    }
  }
}

void Correlation::measure() {
  const Index n = size(), columns = Index(factor.columns);
  const bool joint = factor.kernel.isotropic && columns > 1;
  require(joint || columns <= kMaxParameters, "axis ", factor.name, " has ", columns,
          " columns but the limit is ", kMaxParameters, "; make its kernel isotropic");
  require(!joint || factor.kernel.family != Family::spherical || columns <= 3, "axis ", factor.name,
          " has ", columns, " columns, but the isotropic spherical kernel is a correlation in at",
          " most 3; use another family");
  const auto points = as_matrix(factor.points.data(), n, columns);
  for (Index c = 0; c < columns; ++c) {
    Vector values = points.col(c);
    std::sort(values.begin(), values.end());
    Scale scale{values[n - 1] - values[0], INFINITY};
    require(scale.widest > 0, "column ", c, " of axis ", factor.name, " is constant (", values[0],
            "), so its range cannot be learnt; drop that column");
    require(scale.widest > 1e-100 && scale.widest < 1e100, "axis ", factor.name, " spans ",
            scale.widest, "; rescale it to a span between 1e-100 and 1e100");
    for (Index i = 1; i < n; ++i) {
      if (values[i] > values[i - 1])
        scale.closest = std::min(scale.closest, values[i] - values[i - 1]);
    }
    scales.push_back(scale);
  }
  if (joint) {
    scales = {{1, 1}};
    Scale scale{0, INFINITY};
    for (Index a = 0; a < n; ++a) {
      checkpoint();
      for (Index b = 0; b < a; ++b) {
        const double d = distance(0, points.row(a).data(), points.row(b).data());
        scale = {std::max(scale.widest, d), std::min(scale.closest, d)};
      }
    }
    scales = {scale};
  }
  for (Scale& scale : scales) {
    scale.closest = std::max(scale.closest, 1e-30 * scale.widest);
    log_units_.push_back(std::log(scale.widest));
  }
}

double Correlation::distance(Index i, const double* a, const double* b) const {
  if (parameters() == Index(factor.columns)) return std::abs(a[i] - b[i]) / scales[i].widest;
  double square = 0;
  for (std::size_t c = 0; c < factor.columns; ++c) square += (a[c] - b[c]) * (a[c] - b[c]);
  return std::sqrt(square) / scales[0].widest;
}

BlockCholesky Correlation::make_matrix() const {
  BlockCholesky matrix;
  for (Index size : layout.blocks) matrix.emplace_back(size);
  return matrix;
}

std::vector<BlockTriangle> Correlation::make_slopes() const {
  std::vector<BlockTriangle> slopes(parameters());
  for (BlockTriangle& slope : slopes) {
    for (Index size : layout.blocks) slope.emplace_back(size);
  }
  return slopes;
}

void Correlation::fill(const double* u, Perturbation added, BlockCholesky& matrix,
                       std::vector<BlockTriangle>* slopes) const {
  if (layout.even) return fill_even(u, added, matrix, slopes ? slopes->data() : nullptr);
  Triangle& out = matrix[0].upper;
  double multipliers[kMaxParameters];
  for (Index i = 0; i < parameters(); ++i) multipliers[i] = profile.multiplier(u[i], log_units_[i]);
  const bool large = size() > 200;
  parallel_for(out.panels(), large, [&](Index p, int) {
    const Index count = out.rows(p) * kPanel;
    const auto slope = [&](Index i) { return slopes ? (*slopes)[i][0].panel(p) : nullptr; };
    double* value = out.panel(p);
    for (Index i = 0; i < parameters(); ++i) {
      if (large) checkpoint();
      double* term = i == 0 ? value : scratch(count);
      profile.evaluate(tables_[i].panel(p), multipliers[i], count, term, slope(i));
      if (i == 0) continue;
      for (Index j = 0; slopes && j <= i; ++j) multiply_by(j < i ? term : value, slope(j), count);
      multiply_by(term, value, count);
    }
    if (!added.dither) return;
    Dither dither(added.dither, p);
    dither.add_relative(entry_rounding, value, count);
    for (Index i = 0; slopes && i < parameters(); ++i) dither.add_relative(entry_rounding, slope(i), count);
  });
  out.clear_padding();  // The slopes are zero there, as at any distance of zero.
  if (added.jitter > 0) add_to_diagonal(out, 2 * added.jitter);
}

std::vector<Matrix> Correlation::variogram(const double* u, std::uint64_t dither) const {
  const Index n = size(), count = parameters(), padded = round_up(n, kLanes);
  const auto points = as_matrix(factor.points.data(), n, Index(factor.columns));
  std::vector<Matrix> out(count + 1, Matrix(n, n));
  Vector table = Vector::Zero(padded), value(padded), slope(padded);
  for (Index a = 0; a < n; ++a) {  // Each row as far as the diagonal.
    checkpoint();
    const Index width = a + 1;
    for (Index i = 0; i <= count; ++i) out[i].row(a).setConstant(i > 0);
    for (Index i = 0; i < count; ++i) {
      const double multiplier = profile.multiplier(u[i], log_units_[i]);
      for (Index b = 0; b < width; ++b) table[b] = distance(i, points.row(a).data(), points.row(b).data());
      profile.tabulate(table.data(), round_up(width, kLanes));
      profile.evaluate(table.data(), multiplier, round_up(width, kLanes), value.data(), slope.data());
      for (Index b = 0; b < width; ++b)
        out[0](a, b) += (1 - out[0](a, b)) * profile.variogram(table[b] * multiplier, value[b]);
      for (Index j = 0; j < count; ++j)
        out[j + 1].row(a).head(width).array() *= (j == i ? slope : value).head(width).transpose().array();
    }
    Dither noise(dither, a);
    for (Matrix& matrix : out) {
      if (dither) noise.add_relative(entry_rounding, &matrix(a, 0), width);
      for (Index b = 0; b < a; ++b) matrix(b, a) = matrix(a, b);
    }
  }
  return out;
}

void Correlation::fill_even(const double* u, Perturbation added, BlockCholesky& matrix,
                            BlockTriangle* slope) const {
  // Each set of lags has room to be mirrored before it, and to be overrun by a panel row.
  const Index count = Index(lags_.size()), before = count + kPanel, room = 2 * before;
  double* value = scratch(2 * room) + before;
  profile.evaluate(lags_.data(), profile.multiplier(u[0], log_units_[0]), count, value,
                   value + room);
  value[0] += added.jitter;
  if (added.dither) {  // As with the real errors, all entries at one lag share theirs.
    Dither dither(added.dither, 0);
    for (double* lags : {value, value + room}) dither.add_relative(entry_rounding, lags, count);
  }
  for (Index b = 0; b < Index(matrix.size()); ++b) {
    expand_lags(value, b, matrix[b].upper);
    if (slope) expand_lags(value + room, b, (*slope)[b]);
  }
}

// Element (i, j) is t[j - i], plus or minus t[n - 1 - i - j] in the two blocks of a folded axis.
void Correlation::expand_lags(double* lags, Index block, Triangle& out) const {
  const Index n = size();
  if (!layout.folded()) return out.fill([&](Index i, Index j) { return lags[j - i]; });
  for (Index lag = n; lag < n + kPanel; ++lag) lags[lag] = 0;
  for (Index lag = 1; lag < n + kPanel; ++lag) lags[-lag] = lags[lag];
  const double sign = block == 0 ? 1 : -1;
  parallel_for(out.panels(), n > 600, [&](Index p, int) {
    if (n > 600) checkpoint();
    double* row = out.panel(p);
    for (Index i = 0; i < out.rows(p); ++i, row += kPanel) {
      const double *near = lags + p * kPanel - i, *mirror = lags + p * kPanel + i - (n - 1);
      KRONGP_UNROLL for (Index at = 0; at < kPanel; at += kLanes) {
        store(row + at, load(near + at) + sign * load(mirror + at));
      }
    }
  });
  out.clear_padding();
  if (n % 2 == 1 && block == 0) {  // The middle level is its own mirror image.
    const Index middle = n / 2;
    for (Index i = 0; i < middle; ++i) out(i, middle) *= M_SQRT1_2;
    out(middle, middle) /= 2;
  }
}

Matrix Correlation::between(const double* u, const double* points, Index count,
                            const double* others, Index other_count) const {
  const Index columns = Index(factor.columns), padded = round_up(other_count, kLanes);
  Matrix out = Matrix::Ones(count, other_count);
  for (Index i = 0; i < parameters(); ++i) {
    const double multiplier = profile.multiplier(u[i], log_units_[i]);
    parallel_for(count, out.size() > 50000, [&](Index a, int) {
      if (a % 64 == 63) checkpoint();
      double* row = scratch(padded);
      if (columns == 1) {
        as_vector(row, other_count) =
            (as_vector(others, other_count).array() - points[a]).abs() / scales[0].widest;
      }
      for (Index b = 0; columns > 1 && b < other_count; ++b)
        row[b] = distance(i, points + a * columns, others + b * columns);
      std::fill(row + other_count, row + padded, 0.0);
      profile.tabulate(row, padded);
      profile.evaluate(row, multiplier, padded, row, nullptr);
      out.row(a).array() *= as_matrix(row, 1, other_count).array();
    });
  }
  return out;
}

}  // namespace krongp
