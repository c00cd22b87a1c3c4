#include "evaluate/cell_products.hpp"

#include "support/session.hpp"

namespace krongp {
namespace {

constexpr Index kFibresAtOnce = 128;

// Each cell's vector over the factors other than k, at `count` fibres from `first` on.
Matrix other_factors(const MissingCells& missing, const std::vector<Matrix>& rows, Index k,
                     Index first, Index count) {
  Matrix values = Matrix::Ones(missing.size(), count);
  Shape places(count);
  for (Index other = Index(rows.size()) - 1, stride = 1; other >= 0; --other) {
    if (other == k) continue;
    for (Index t = 0; t < count; ++t) places[t] = (first + t) / stride % rows[other].cols();
    for (Index c = 0; c < missing.size(); ++c) {
      for (Index t = 0; t < count; ++t)
        values(c, t) *= rows[other](missing.slots[other][c], places[t]);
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
  Matrix gram = Matrix::Zero(m, m);
  for (Index first = 0; first < axis.fibres(); first += kFibresAtOnce) {
    const Index count = std::min(kFibresAtOnce, axis.fibres() - first);
    const Matrix others = other_factors(missing, rows, k, first, count);
    Matrix part(axis.size, count);
    for (Index t = 0; t < count; ++t) {
      const double* fibre = weights.data() + axis.at(first + t, 0);
      for (Index s = 0; s < axis.size; ++s) part(s, t) = fibre[s * axis.inner];
    }
    parallel_for(levels, part.size() * levels > 50000, [&](Index a, int) {
      checkpoint();
      Matrix moved = rows[k].row(a).asDiagonal() * part;
      if (middle) moved = part.cwiseProduct(product(*middle, moved));
      const Matrix shared = product(rows[k].bottomRows(levels - a), moved);
      for (Index c = 0; c < m; ++c) {
        if (slot[c] != a) continue;
        const Matrix own = shared * others.row(c).asDiagonal();
        for (Index e = 0; e < m; ++e) {
          if (slot[e] >= a)
            gram(c, e) += dot(own.row(slot[e] - a).data(), others.row(e).data(), count);
        }
      }
    });
  }
  for (Index c = 0; c < m; ++c) {
    for (Index e = 0; e < m; ++e) {
      if (slot[e] < slot[c]) gram(c, e) = gram(e, c);
    }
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
