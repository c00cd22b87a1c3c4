#include "evaluate/cell_covariance.hpp"

#include "solvers/series.hpp"

namespace krongp {

CellCovariance::CellCovariance(const Problem& problem, const double* u)
    : problem_(problem),
      design_(*problem.design),
      u_(as_vector(u, problem.parameters->size())),
      noise_(problem.tau(u)),
      tables_(design_.rank()) {
  if (design_.field) {
    tabulate_field();
    return;
  }
  constexpr Index kTabulatedLevels = 1000;
  for (Index k = 0; k < design_.rank(); ++k) {
    const Correlation& factor = design_.factors[k];
    const Shape& order = factor.levels.order;
    if (!factor.levels.even && factor.size() > kTabulatedLevels && factor.factor.columns == 1)
      continue;
    const Matrix given = factor.levels.even
                             ? factor.cross(problem.part(k, u), factor.point(order[0]), 1)
                             : factor.matrix(problem.part(k, u));
    Matrix& table = tables_[k];
    table.resizeLike(given);
    for (Index a = 0; a < table.rows(); ++a) {
      for (Index b = 0; b < table.cols(); ++b)
        table(a, b) =
            given(factor.levels.even ? 0 : order[a], order[b]) + (a == b) * problem.jitter;
    }
  }
}

// Each round takes the last axis to its lags, and makes it the first.
void CellCovariance::tabulate_field() {
  noise_ += problem_.jitter;
  field_table_.resize(1, design_.size);
  design_.field->spectrum(u_.data(), field_table_.data(), nullptr);
  design_.field->limit_constant(field_table_.data(), noise_);
  for (Index k = design_.rank() - 1; k >= 0; --k) {
    const Index n = design_.shape[k];
    field_table_ = Matrix(lag_tables(CosineTransform(in_order(n)),
                                     as_matrix(field_table_.data(), field_table_.size() / n, n))
                              .transpose());
  }
}

void CellCovariance::field_between(const Index* cell, const Index* others, Index stride,
                                   Index count, double* out) const {
  const Index last = design_.rank() - 1, width = design_.shape[last] + 1;
  for (Index i = 0; i < count; ++i) {
    const auto lags = [&](Index k) {  // to the other cell, and to its reflection
      const Index other = others[k * stride + i], sum = cell[k] + other + 1;
      return std::pair(std::abs(cell[k] - other), std::min(sum, 2 * design_.shape[k] - sum));
    };
    const auto [near, far] = lags(last);
    const auto [above, below] = lags(last - 1);
    const auto plane = [&, near = near, far = far, above = above, below = below](const double* t) {
      return t[above * width + near] + t[above * width + far] + t[below * width + near] +
             t[below * width + far];
    };
    const Index each = width * (design_.shape[last - 1] + 1);
    out[i] = last == 1 ? plane(field_table_.data())
                       : plane(field_table_.data() + lags(0).first * each) +
                             plane(field_table_.data() + lags(0).second * each);
  }
}

void CellCovariance::multiply_by_factor(Index k, Index level, const Index* others, Index count,
                                        double* out) const {
  const Matrix& table = tables_[k];
  for (Index i = 0; table.rows() == 1 && i < count; ++i)
    out[i] *= table(0, std::abs(level - others[i]));
  for (Index i = 0; table.rows() > 1 && i < count; ++i) out[i] *= table(level, others[i]);
  if (table.rows() > 0) return;
  const Correlation& factor = design_.factors[k];
  Vector distances(count);
  for (Index i = 0; i < count; ++i)
    distances[i] =
        std::abs(factor.place(level) - factor.place(others[i])) / factor.distances[0].widest;
  const Matrix values =
      correlations_at(factor, problem_.part(k, u_.data()), distances.data(), count, 0);
  for (Index i = 0; i < count; ++i) {
    const double scale =
        factor.weighted() ? factor.sorted_scale(level) * factor.sorted_scale(others[i]) : 1;
    out[i] *= scale * values(0, i) + (level == others[i]) * problem_.jitter;
  }
}

void CellCovariance::between(const Index* cell, const Index* others, Index stride, Index count,
                             double* out) const {
  if (design_.field) {
    field_between(cell, others, stride, count, out);
  } else {
    std::fill_n(out, count, 1.0);
    for (Index k = 0; k < design_.rank(); ++k)
      multiply_by_factor(k, cell[k], others + k * stride, count, out);
  }
  for (Index i = 0; i < count; ++i) {
    Index k = 0;
    while (k < design_.rank() && others[k * stride + i] == cell[k]) ++k;
    if (k == design_.rank()) out[i] += noise_;
  }
}

double CellCovariance::variance(const Index* cell) const {
  double out = 0;
  between(cell, cell, 1, 1, &out);
  return out;
}

}  // namespace krongp
