// Each parity's half is M = D + B K B', as in frequency_panels.hpp, with the noise in D. Let
// D^-1/2 B = Y R for an orthonormal Y, and I + R K R' = L L'. Then W = (I + Y (L^-1 - I) Y')
// D^-1/2.
#include "solvers/toeplitz_cosine.hpp"

#include "linalg/gemm.hpp"
#include "linalg/simd.hpp"
#include "linalg/symmetric.hpp"
#include "solvers/frequency_panels.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

constexpr Index kNodes = FrequencyPanels::kNodes;
// The interpolation is refused if its error is above this share of D, which moves a log density by
// about a tenth as much; unless it is within this many times D's own rounding.
constexpr double kInterpolationError = 1e-6, kRoundingMultiple = 30;
// The mean correlation over the lags from which a range counts as long.
constexpr double kLongRange = 0.25;

// A x A' for the A that has these blocks on its diagonal.
Matrix between_blocks(const std::vector<Matrix>& blocks, const Matrix& x) {
  Matrix half(x.rows(), x.cols()), out(x.rows(), x.cols());
  for (Index a = 0; a < Index(blocks.size()); ++a)
    multiply(blocks[a], x.middleRows(a * kNodes, kNodes), half.middleRows(a * kNodes, kNodes));
  for (Index a = 0; a < Index(blocks.size()); ++a)
    multiply(half.middleCols(a * kNodes, kNodes), blocks[a], out.middleCols(a * kNodes, kNodes),
             Transposed::right);
  return out;
}

class CosineSeries : public Series {
 public:
  CosineSeries(const Correlation& own, bool noisy, const FrequencyPanels& given)
      : Series(own, noisy), basis(given) {}

  bool lends() const override { return true; }
  void borrow(const Series& other) override {
    kernel_ = static_cast<const CosineSeries&>(other).kernel_;
  }

  void whiten(const Strip& strip) const override { scale(strip), correct(strip, false); }
  void adjoint(const Strip& strip) const override { correct(strip, true), scale(strip); }
  void colour(const Strip& strip) const override { correlate(strip, 0); }
  void correlate(const Strip& strip, double less) const override {
    adjoint(strip), multiply_by(kernel_->forms[0], noise() - less, strip);
  }

  Vector inverse_diagonal() const override {
    Vector out = precisions;
    for (int parity : {0, 1}) {
      const Matrix core = inverse_core(parity);
      Index at = 0;
      for (const auto& panel : basis.panels[parity]) {
        const Matrix half = product(core.block(at, at, kNodes, kNodes), panel.basis);
        for (Index i = 0, c = panel.first; i < panel.size; ++i, ++c)
          out[c] += precisions[c] * precisions[c] * half.col(i).dot(panel.basis.col(i));
        at += kNodes;
      }
    }
    return out;
  }

  // N, for M^-1 = D^-1 + D^-1 B N B' D^-1.
  Matrix inverse_core(int parity) const {
    const Half& half = halves_[parity];
    Matrix inverse = product(half.inverse, half.inverse, Transposed::left);
    inverse.diagonal().array() -= 1;
    return between_blocks(half.inverse_roots, inverse);
  }

  const FrequencyPanels& basis;
  Vector precisions;  // D^-1

 private:
  // The kernel's matrix and then its slopes, which series with other nuggets share.
  struct KernelForms {
    Vector u;
    std::uint64_t dither;
    std::vector<FrequencyPanels::Form> forms;
  };

  struct Half {
    std::vector<Matrix> roots, inverse_roots;  // R and R^-1, by panel
    DenseCholesky root;                        // L
    Matrix inverse;                            // L^-1
  };

  void scale(const Strip& strip) const {
    if (strip.lanes > 1)
      return scale_fibres(scales_.data(), AxisView({size(), strip.lanes}, 1), strip.data);
    as_vector(strip.data, size()).array() *= scales_.array();
  }

  void correct(const Strip& strip, bool transposed) const {
    Vector scaled = as_vector(strip.data, strip.size()), change = Vector::Zero(strip.size());
    scale({scaled.data(), 0, size(), strip.lanes});
    basis.add_product(corrections_, transposed, scaled.data(), strip.lanes, change.data());
    scale({change.data(), 0, size(), strip.lanes});
    add_scaled(1, change.data(), strip.data, strip.size());
  }

  // By that matrix plus a multiple of the identity.
  void multiply_by(const FrequencyPanels::Form& form, double identity, const Strip& strip) const {
    const Vector given = as_vector(strip.data, strip.size());
    for (Index c = 0; c < size(); ++c) {
      for (Index i = 0; i < strip.lanes; ++i) strip.row(c)[i] *= form.diagonal[c] + identity;
    }
    basis.add_product(form.cores, false, given.data(), strip.lanes, strip.data);
  }

  void kernel_slope(Index i, const Strip& strip) const override {
    const Vector given = as_vector(strip.data, strip.size());
    adjoint(strip), multiply_by(kernel_->forms[i + 1], 0, strip), whiten(strip);
    add_scaled(-means[i], given.data(), strip.data, strip.size());
  }

  void transform_kernel() {
    const Index n = size();
    Vector distances = Vector::LinSpaced(n, 0, double(n - 1)) / double(n - 1);
    const double rounding = correlation.function->rounding;
    Matrix lags =
        correlations_at(correlation, u_.data(), distances.data(), n, correlation.parameters());
    // At a long range, minus the variogram keeps the digits that the kernel loses to its leading
    // one.
    const bool long_range = lags.row(0).head(n).mean() > kLongRange;
    if (long_range) {
      const double* table = tabulated(distances, lags.cols());
      correlation.function->variogram(&table, u_.data(), lags.cols(), lags.data());
      lags.row(0) *= -1;
    }
    for (Index i = 0; added_.dither && i < lags.rows(); ++i)
      Dither(added_.dither, i).add_relative(rounding, &lags(i, 0), n);
    Matrix differences = lags.middleCols(1, n - 1) - lags.leftCols(n - 1);
    Vector differenced = row_squares(lags.leftCols(n)).cwiseSqrt();
    if (long_range) differenced[0] = integrate_differences(lags.data(), differences.data());
    KernelForms made{u_, added_.dither, basis.forms(lags.leftCols(n), differences, differenced)};
    made.forms[0].diagonal[0] += long_range ? double(n) : 0;
    kernel_ = std::make_shared<KernelForms>(std::move(made));
  }

  const double* tabulated(Vector& distances, Index padded) const {
    distances.conservativeResizeLike(Vector::Zero(padded));
    correlation.function->tabulate(distances.data(), padded);
    return distances.data();
  }

  // The far lags' rounding would be most of the noise in a density. So a difference gives way to
  // Gauss's rule for the derivative, wherever the two agree to that rounding. Returns the length of
  // the other lags.
  double integrate_differences(const double* lags, double* differences) const {
    constexpr double kOffsets[] = {0.1127016653792583, 0.5, 0.8872983346207417},
                     kWeights[] = {5.0 / 18, 8.0 / 18, 5.0 / 18};
    constexpr double kAgreement = 8;
    const Index count = size() - 1, padded = round_up(count, kLanes);
    const double rounding = correlation.function->rounding;
    Vector integrals = Vector::Zero(count), values(padded), slopes(padded);
    for (int node = 0; node < 3; ++node) {
      const Vector places = Vector::LinSpaced(count, 0, double(count - 1)).array() + kOffsets[node];
      Vector distances = places / double(count);
      const double* table = tabulated(distances, padded);
      double* slope = slopes.data();
      correlation.function->in_distances(&table, u_.data(), padded, values.data(), &slope);
      integrals += kWeights[node] * slopes.head(count).cwiseQuotient(places);
    }
    if (added_.dither)
      Dither(added_.dither, means.size() + 1).add_relative(rounding, integrals.data(), count);
    double squares = 0;
    for (Index d = 0; d < count; ++d) {
      const bool agree =
          std::abs(integrals[d] - differences[d]) <= kAgreement * rounding * std::abs(lags[d + 1]);
      agree ? differences[d] = integrals[d] : squares += lags[d + 1] * lags[d + 1];
    }
    return std::sqrt(squares);
  }

  bool interpolated_well(Index which) const {
    const FrequencyPanels::Form& form = kernel_->forms[which];
    return (form.error - kRoundingMultiple * correlation.function->rounding * form.rounding)
               .cwiseProduct(precisions)
               .maxCoeff() < kInterpolationError;
  }

  bool factor_values() override {
    if (!kernel_ || kernel_->u != u_ || kernel_->dither != added_.dither) transform_kernel();
    const FrequencyPanels::Form& form = kernel_->forms[0];
    precisions = (form.diagonal.array() + noise()).inverse();
    if (!(precisions.minCoeff() > 0) || !interpolated_well(0)) return false;
    scales_ = precisions.cwiseSqrt();
    log_det = -precisions.array().log().sum();
    double conditioning = 0;
    for (int parity : {0, 1}) {
      Half& half = halves_[parity];
      half.roots.clear(), half.inverse_roots.clear();
      for (const auto& panel : basis.panels[parity]) {
        Matrix& root = half.roots.emplace_back(panel.gram(
            product(as_matrix(&precisions[panel.first], 1, panel.size), panel.moments).data()));
        if (!factor_upper(root.data(), kNodes)) return false;
        half.inverse_roots.push_back(invert_upper(root));
      }
      Matrix core = between_blocks(half.roots, form.cores[parity]);
      core.diagonal().array() += 1;
      if (!half.root.factor(core)) return false;
      log_det += half.root.log_det();
      Matrix change = half.inverse = half.root.inverse();
      conditioning += row_squares(half.inverse).dot(core.diagonal());
      change.diagonal().array() -= 1;
      corrections_[parity] = between_blocks(half.inverse_roots, change);
    }
    const Vector errors =
        4 * correlation.function->rounding * form.rounding.cwiseProduct(precisions);
    const double in_core = kNodes * kRoundoff * conditioning;
    sensitivity = {errors.norm() + in_core, errors.maxCoeff() + in_core, precisions.sum()};
    return true;
  }

  // Y' diag(row) Y on one panel, for each row of `rows`.
  std::vector<Matrix> compressed(const Matrix& rows, int parity, Index a) const {
    const auto& panel = basis.panels[parity][a];
    const Matrix& inverse_root = halves_[parity].inverse_roots[a];
    Matrix weights = rows.middleCols(panel.first, panel.size);
    for (Index i = 0; i < rows.rows(); ++i)
      as_vector(&weights(i, 0), panel.size).array() *=
          precisions.segment(panel.first, panel.size).array();
    const Matrix moments = product(weights, panel.moments);
    std::vector<Matrix> out;
    for (Index i = 0; i < rows.rows(); ++i)
      out.push_back(product(product(inverse_root, panel.gram(&moments(i, 0)), Transposed::left),
                            inverse_root));
    return out;
  }

  // A whitened slope is its diagonal outside the span of Y, a small matrix within it, and what that
  // diagonal couples across.
  bool factor_slopes() override {
    const Index n = size(), count = means.size(), own = correlation.parameters();
    Matrix diagonals(count, n);
    for (Index i = 0; i < count; ++i) {
      if (i < own && !interpolated_well(i + 1)) return false;
      as_vector(&diagonals(i, 0), n) =
          i < own ? Vector(kernel_->forms[i + 1].diagonal.cwiseProduct(precisions))
                  : Vector(added_.nugget * precisions);
      means[i] = as_vector(&diagonals(i, 0), n).sum();
    }
    std::vector<std::vector<Matrix>> within[2];  // by panel and parameter
    Vector traces = Vector::Zero(count), part(count);
    double rank = 0;
    gram.setZero();
    for (int parity : {0, 1}) {
      const Half& half = halves_[parity];
      for (Index a = 0; a < Index(half.roots.size()); ++a)
        within[parity].push_back(compressed(diagonals, parity, a));
      const auto core = [&](Index i) {
        Matrix out = i < own ? between_blocks(half.roots, kernel_->forms[i + 1].cores[parity])
                             : Matrix(Matrix::Zero(half.inverse.rows(), half.inverse.rows()));
        for (Index a = 0; a < Index(half.roots.size()); ++a) {
          out.block(a * kNodes, a * kNodes, kNodes, kNodes) += within[parity][a][i];
          means[i] -= within[parity][a][i].trace();
        }
        return out;
      };
      half.root.congruence_traces(core, part, gram);
      traces += part, rank += double(half.inverse.rows());
    }
    means = (means + traces) / double(n);
    Matrix pairs(count * (count + 1) / 2, n);
    for (Index i = 0, row = 0; i < count; ++i) {
      as_vector(&diagonals(i, 0), n).array() -= means[i];
      for (Index j = 0; j <= i; ++j, ++row) {
        pairs.row(row) = diagonals.row(i).cwiseProduct(diagonals.row(j));
        gram(i, j) += pairs.row(row).sum() + rank * means[i] * means[j] - means[i] * traces[j] -
                      means[j] * traces[i];
      }
    }
    for (int parity : {0, 1}) {
      for (Index a = 0; a < Index(within[parity].size()); ++a) {
        const auto columns = halves_[parity].inverse.middleCols(a * kNodes, kNodes);
        const Matrix precision = product(columns, columns, Transposed::left);
        const std::vector<Matrix> squares = compressed(pairs, parity, a);
        std::vector<Matrix>& single = within[parity][a];
        for (Index i = 0, row = 0; i < count; ++i) {
          single[i].diagonal().array() -= means[i];
          for (Index j = 0; j <= i; ++j, ++row) {
            const Matrix across = squares[row] - product(single[i], single[j]);
            gram(j, i) = gram(i, j) += 2 * dot(precision.data(), across.data(), across.size()) -
                                       across.trace() - squares[row].trace();
          }
        }
      }
    }
    return true;
  }

  std::shared_ptr<const KernelForms> kernel_;
  Vector scales_;  // D^-1/2
  Half halves_[2];
  Matrix corrections_[2];  // R^-1 (L^-1 - I) R^-T
};

class CosineToeplitzSolver : public SeriesSolver {
 public:
  explicit CosineToeplitzSolver(const Correlation& own)
      : SeriesSolver(own),
        basis_(own.size()),
        sorted_(own.levels.order, basis_.places),
        unsorted_(own.levels.order, unsorted_places()) {}

  std::unique_ptr<Series> make_series(bool noisy) const override {
    return std::make_unique<CosineSeries>(correlation, noisy, basis_);
  }
  Cost cost() const override { return cosine_toeplitz_cost(correlation); }
  const CosineTransform* series_basis() const override { return &unsorted_; }
  void to_basis(const double* in, const AxisView& axis, double* out) const override {
    sorted_.forward(in, axis, out);
  }

 private:
  Shape unsorted_places() const {
    Shape places;
    for (Index place : basis_.places) places.push_back(correlation.levels.order[place]);
    return places;
  }

  FrequencyPanels basis_;
  CosineTransform sorted_, unsorted_;
};

const CosineSeries& as_cosine(const std::unique_ptr<Series>& series) {
  return static_cast<const CosineSeries&>(*series);
}

// D^-1 in the levels' own basis is a Toeplitz plus a Hankel matrix, of one table.
void add_diagonal_parts(const std::vector<std::unique_ptr<Series>>& series, const Shape& levels,
                        const Matrix& weights, Matrix& out) {
  const FrequencyPanels& basis = as_cosine(series[0]).basis;
  const Index n = basis.n, count = Index(series.size());
  Matrix spectra(count, n);
  for (Index j = 0; j < count; ++j) {
    for (Index p = 0; p < n; ++p) spectra(j, p) = as_cosine(series[j]).precisions[basis.places[p]];
  }
  const Matrix table = lag_tables(basis.transform, spectra).transpose();
  for (Index h = 0; h < out.rows(); ++h) {
    if (h % 64 == 63) checkpoint();
    for (Index e = h; e < out.rows(); ++e) {
      const Index sum = levels[h] + levels[e] + 1;
      const double *near = &table(std::abs(levels[e] - levels[h]), 0),
                   *far = &table(std::min(sum, 2 * n - sum), 0);
      double entry = 0;
      for (Index j = 0; j < count; ++j) entry += weights(h, j) * weights(e, j) * (near[j] + far[j]);
      out(h, e) += entry;
    }
  }
}

}  // namespace

FactorSolver::Cost cosine_toeplitz_cost(const Correlation& correlation) {
  // As if at a matrix product's speed: for each entry of the cubed core, and for each level.
  constexpr double kCoreFlops = 16, kLevelFlops = 2000, kCellFlops = 1000;
  const double n = double(correlation.size()), count = double(correlation.parameters() + 1);
  if (!correlation.levels.even || correlation.size() < FrequencyPanels::kLeastSize)
    return {INFINITY, INFINITY, INFINITY};
  const double rank = kNodes * std::log2(n / kNodes);
  return {count * (kCoreFlops * rank * rank * rank + kLevelFlops * n), kCellFlops,
          2 * n + 6 * rank * rank};
}

std::unique_ptr<const FactorSolver> make_cosine_toeplitz_solver(const Correlation& correlation) {
  return std::make_unique<CosineToeplitzSolver>(correlation);
}

Matrix weighted_inverses(const std::vector<std::unique_ptr<Series>>& series, const Shape& levels,
                         const Matrix& cosines, const Matrix& weights) {
  constexpr Index kSeriesAtOnce = 12;  // which share one pass over `cosines`
  const FrequencyPanels& basis = as_cosine(series[0]).basis;
  const Index m = cosines.rows();
  Matrix out = Matrix::Zero(m, m), part = out;
  for (Index first = 0; first < Index(series.size()); first += kSeriesAtOnce) {
    const Index count = std::min(kSeriesAtOnce, Index(series.size()) - first);
    for (int parity : {0, 1}) {
      const Index rank = kNodes * Index(basis.panels[parity].size());
      Matrix left(m, count * rank), right(m, count * rank);
      Index at = 0;
      for (const auto& panel : basis.panels[parity]) {
        Matrix scaled(count * kNodes, panel.size);
        for (Index row = 0; row < scaled.rows(); ++row) {
          as_vector(&scaled(row, 0), panel.size) =
              as_vector(&panel.basis(row % kNodes, 0), panel.size)
                  .cwiseProduct(as_cosine(series[first + row / kNodes])
                                    .precisions.segment(panel.first, panel.size));
        }
        const Matrix all =
            product(cosines.middleCols(panel.first, panel.size), scaled, Transposed::right);
        for (Index h = 0; h < m; ++h) {
          for (Index j = 0; j < count; ++j)
            as_vector(&left(h, j * rank + at), kNodes) =
                weights(h, first + j) * as_vector(&all(h, j * kNodes), kNodes);
        }
        at += kNodes;
      }
      for (Index j = 0; j < count; ++j)
        multiply(left.middleCols(j * rank, rank), as_cosine(series[first + j]).inverse_core(parity),
                 right.middleCols(j * rank, rank));
      gemm({left.data(), left.cols()}, {right.data(), right.cols(), true}, m, left.cols(), m,
           part.data(), m, Entries::upper);
      out += part;
    }
  }
  add_diagonal_parts(series, levels, weights, out);
  for (Index h = 0; h < m; ++h) out.row(h).head(h) = out.col(h).head(h).transpose();
  return out;
}

}  // namespace krongp
