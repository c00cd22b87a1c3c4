#include "evaluate/cell_products.hpp"

#include <numeric>

#include "support/session.hpp"

namespace krongp {
namespace {

constexpr Index kFibresAtOnce = 128;

// The vectors of some cells over the factors other than k, at `count` fibres from `first` on.
Matrix other_factors(const MissingCells& missing, const Shape& cells,
                     const std::vector<Matrix>& rows, Index k, Index first, Index count) {
  Matrix values = Matrix::Ones(missing.size(), count);
  Shape places(count);
  for (Index other = Index(rows.size()) - 1, stride = 1; other >= 0; --other) {
    if (other == k) continue;
    for (Index t = 0; t < count; ++t) places[t] = (first + t) / stride % rows[other].cols();
    for (Index c = 0; c < missing.size(); ++c) {
      const double* row = rows[other].row(missing.slots[other][cells[c]]).data();
      for (Index t = 0; t < count; ++t) values(c, t) *= row[places[t]];
    }
    stride *= rows[other].cols();
  }
  return values;
}

// A couples no two fibres along k, so the cells at one level of k share the costly products.
Matrix gram_by_level(const MissingCells& missing, const std::vector<Matrix>& rows,
                     const Vector& weights, Index k, const Matrix* middle) {
  Shape shape;
  for (const Matrix& part : rows) shape.push_back(part.cols());
  const AxisView axis(shape, k);
  const Shape& slot = missing.slots[k];
  const Index m = missing.size(), levels = rows[k].rows();
  // The cells in order of their levels, and where each level's begin.
  Shape starts(levels + 1), cells(m);
  for (Index level : slot) ++starts[level];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  for (Index c = m - 1; c >= 0; --c) cells[--starts[slot[c]]] = c;

  Matrix gram = Matrix::Zero(m, m);
  for (Index first = 0; first < axis.fibres(); first += kFibresAtOnce) {
    const Index count = std::min(kFibresAtOnce, axis.fibres() - first);
    const Matrix others = other_factors(missing, cells, rows, k, first, count);
    Matrix part(axis.size, count);
    for (Index t = 0; t < count; ++t) {
      const double* fibre = weights.data() + axis.at(first + t, 0);
      for (Index s = 0; s < axis.size; ++s) part(s, t) = fibre[s * axis.inner];
    }
    parallel_for(levels, part.size() * levels > 50000, [&](Index a, int) {
      checkpoint();
      const Index from = starts[a], own = starts[a + 1] - from;
      Matrix moved = rows[k].row(a).asDiagonal() * part;
      if (middle) moved = part.cwiseProduct(product(*middle, moved));
      const Matrix shared = product(rows[k].bottomRows(levels - a), moved);
      Matrix later(m - from, count);
      for (Index e = from; e < m; ++e)
        later.row(e - from) = shared.row(slot[cells[e]] - a).cwiseProduct(others.row(e));
      const Matrix sums = product(later, others.middleRows(from, own), Transposed::right);
      for (Index c = 0; c < own; ++c) {
        for (Index e = from; e < m; ++e) gram(cells[from + c], cells[e]) += sums(e - from, c);
      }
    });
  }
  for (Index c = 0; c < m; ++c) {
    for (Index e = 0; e < starts[slot[cells[c]]]; ++e)
      gram(cells[c], cells[e]) = gram(cells[e], cells[c]);
  }
  return gram;
}

}  // namespace

Matrix cell_gram(const MissingCells& missing, const std::vector<Matrix>& tables) {
  const Index m = missing.size();
  Matrix gram = Matrix::Ones(m, m);
  for (std::size_t k = 0; k < tables.size(); ++k) {
    checkpoint();
    const Shape& slot = missing.slots[k];
    for (Index c = 0; c < m; ++c) {
      for (Index e = 0; e < m; ++e) gram(c, e) *= tables[k](slot[c], slot[e]);
    }
  }
  return gram;
}

Matrix weighted_cell_gram(const MissingCells& missing, const std::vector<Matrix>& rows,
                          const Vector& weights) {
  const auto cost = [m = double(missing.size())](const Matrix& part) {
    return std::pow(double(part.rows()), 2) + 4 * m * m / double(part.cols());
  };
  const auto cheapest =
      std::min_element(rows.begin(), rows.end(),
                       [&](const Matrix& a, const Matrix& b) { return cost(a) < cost(b); });
  return gram_by_level(missing, rows, weights, cheapest - rows.begin(), nullptr);
}

Matrix sandwiched_cell_gram(const MissingCells& missing, const std::vector<Matrix>& rows,
                            const Vector& sides, Index k, const Matrix& middle) {
  return gram_by_level(missing, rows, sides, k, &middle);
}

}  // namespace krongp
