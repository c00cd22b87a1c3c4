#include "evaluate/hole_tables.hpp"

#include "evaluate/cell_products.hpp"

namespace krongp {

HoleTables::HoleTables(const Covariance& covariance, const MissingCells& cells,
                       std::vector<bool> along)
    : missing(cells), covariance_(covariance), along_(std::move(along)) {
  if (cells.size() == 0 || !covariance.valid || covariance.long_axis) return;
  for (Index k = 0; k < covariance.design.rank(); ++k) {
    rows.emplace_back(repeats(k) ? Matrix::Ones(1, 1)
                                 : covariance.whiteners[k]->columns(cells.levels[k]));
    if (!covariance.spectral()) plain_.push_back(product(rows[k], rows[k], Transposed::right));
  }
  columns = transposed(rows);
}

Matrix HoleTables::gram(const Vector& weights) const {
  return covariance_.spectral() ? weighted_cell_gram(missing, rows, weights)
                                : cell_gram(missing, plain_);
}

Matrix HoleTables::slope_rows(Index i) const {
  const Index k = covariance_.parameters[i].factor;
  if (repeats(k)) return Matrix::Zero(1, 1);
  return covariance_.whiteners[k]->slope_rows(i - covariance_.parameters.of_factor(k).first,
                                              rows[k]);
}

Vector HoleTables::slope_weights(Index i) const {
  const Covariance& cov = covariance_;
  if (!cov.spectral()) return {};
  if (is_diagonal(i)) return (cov.spectral_diagonal(i).array() - cov.means[i]) * cov.d.array();
  return cov.sides[cov.parameters[i].factor].cwiseProduct(cov.root_d);
}

double HoleTables::uncentred(Index i) const {
  return covariance_.spectral() && !is_diagonal(i) ? covariance_.means[i] : 0;
}

Matrix HoleTables::slope_gram(Index i, const Vector& weights) const {
  const Index k = covariance_.parameters[i].factor;
  if (covariance_.spectral())
    return is_diagonal(i) ? gram(weights)
                          : sandwiched_cell_gram(missing, rows, weights, k, covariance_.slopes[i]);
  std::vector<Matrix> tables = plain_;
  tables[k] = product(slope_rows(i), columns[k]);
  return cell_gram(missing, tables);
}

// F' C_i C_j F is a product of per-factor tables.
Matrix HoleTables::separable_pairs(const Matrix& inverse) const {
  const Parameters& parameters = covariance_.parameters;
  const Matrix precision = product(inverse, inverse, Transposed::left);
  Matrix pairs = Matrix::Zero(parameters.size(), parameters.size());
  std::vector<Matrix> moved, single;
  for (Index i = 0; i < parameters.size(); ++i) {
    const Index k = parameters[i].factor;
    moved.push_back(slope_rows(i));
    single.push_back(product(moved[i], columns[k]));
    for (Index j = 0; j <= i; ++j) {
      std::vector<Matrix> tables = plain_;
      tables[parameters[j].factor] = single[j];
      tables[k] =
          parameters[j].factor == k ? product(moved[i], moved[j], Transposed::right) : single[i];
      pairs(i, j) = precision.cwiseProduct(cell_gram(missing, tables)).sum();
    }
  }
  return pairs;
}

}  // namespace krongp
