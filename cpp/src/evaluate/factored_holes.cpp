#include "evaluate/factored_holes.hpp"

#include "evaluate/cell_products.hpp"
#include "support/session.hpp"

namespace krongp {

FactoredHoles::FactoredHoles(const Covariance& covariance) : ExactHoles(covariance), compact_(size()) {
  if (size() == 0 || !covariance.valid) return;
  for (Index k = 0; k < covariance.design.rank() && !covariance.long_axis; ++k) {
    const Index count = Index(missing.levels[k].size());
    rows_.emplace_back(covariance.whiteners[k]->columns(missing.levels[k]));
    if (!covariance.spectral()) plain_.push_back(product(rows_[k], rows_[k], Transposed::right));
    for (Index c = 0; c < size(); ++c) compact_[c] = compact_[c] * count + missing.slots[k][c];
    compact_size_ *= count;
  }
  columns = transposed(rows_);
  gram = covariance.in_cosines() ? cosine_gram() : covariance.long_axis    ? long_gram()
         : covariance.spectral() ? weighted_cell_gram(missing, rows_, covariance.d)
                                 : cell_gram(missing, plain_);
  valid = root_.factor(gram);
  if (!valid) return;
  log_det = root_.log_det();
  inverse = root_.inverse();
  rounding = rounding_of(gram, inverse);
}

Vector FactoredHoles::gather(Vector whitened) const {
  if (size() == 0) return {};
  if (covariance_.long_axis)
    return inverse * Vector(covariance_.adjoint(std::move(whitened))(missing.cells));
  covariance_.scale(whitened);
  const Vector at_cells = kronecker_apply(rows_, whitened.data())(compact_);
  return inverse * at_cells;
}

Vector FactoredHoles::combine(const Vector& weights) const {
  Vector grid = Vector::Zero(covariance_.long_axis ? covariance_.design.size : compact_size_);
  if (covariance_.long_axis) return grid(missing.cells) = weights, covariance_.whiten(grid);
  grid(compact_) = weights;
  Vector whitened = kronecker_apply(columns, grid.data());
  covariance_.scale(whitened);
  return whitened;
}

Vector FactoredHoles::scatter(const Vector& coefficients) const {
  return combine(inverse.transpose() * coefficients);
}

Vector FactoredHoles::column(Index c) const { return combine(inverse.row(c).transpose()); }

Vector FactoredHoles::excess(const Vector& values) const {
  Vector whitened = covariance_.whiten(values);
  return inverse.transpose() * remove(whitened);
}

Matrix FactoredHoles::slope_rows(Index i) const {
  const Index k = covariance_.parameters[i].factor;
  return covariance_.whiteners[k]->slope_rows(i - covariance_.parameters.of_factor(k).first,
                                              rows_[k]);
}

Matrix FactoredHoles::centred_gram(Index i) const {
  const Covariance& cov = covariance_;
  if (i == cov.parameters.nugget()) {
    return weighted_cell_gram(missing, rows_, cov.tau * cov.d.cwiseAbs2() - cov.means[i] * cov.d);
  }
  const Index k = cov.parameters[i].factor;
  if (cov.spectral()) {
    const Vector sides = cov.sides[k].cwiseProduct(cov.root_d);
    return sandwiched_cell_gram(missing, rows_, sides, k, cov.slopes[i]) - cov.means[i] * gram;
  }
  std::vector<Matrix> tables = plain_;
  tables[k] = product(slope_rows(i), columns[k]);
  return cell_gram(missing, tables);
}

// <C_i Z, C_j Z> = <(F'F)^-1, F' C_i C_j F>, and the last is a product of per-factor tables.
Matrix FactoredHoles::separable_pairs() const {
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

// With a nugget there is no product form, so the columns of Z pass through one at a time.
Matrix FactoredHoles::spectral_pairs() const {
  const Index count = covariance_.means.size(), n = covariance_.design.size;
  Matrix shares = Matrix::Zero(size(), count * count);
  std::vector<std::vector<Vector>> work(worker_count());
  parallel_for(size(), double(n) * double(size()) > 1e5, [&](Index c, int worker) {
    checkpoint();
    std::vector<Vector>& moved = work[worker];
    moved.resize(count);
    const Vector z = column(c);
    for (Index i = 0; i < count; ++i) {
      moved[i].resize(n);
      covariance_.apply_centred(i, z, moved[i]);
      for (Index j = 0; j <= i; ++j) shares(c, i * count + j) = moved[i].dot(moved[j]);
    }
  });
  const Matrix sums = shares.colwise().sum();
  return as_matrix(sums.data(), count, count);
}

Vector FactoredHoles::traces() const {
  Vector removed = Vector::Zero(covariance_.means.size());
  if (size() == 0) return removed;
  if (covariance_.long_axis) return covariance_.in_cosines() ? traces_by_differences() : long_terms(false).removed;
  const Matrix precision = product(inverse, inverse, Transposed::left);
  for (Index i = 0; i < removed.size(); ++i)
    removed[i] = dot(precision.data(), centred_gram(i).data(), precision.size());
  return removed;
}

HoleTerms FactoredHoles::information_terms() const {
  HoleTerms terms(covariance_.means.size());
  if (size() == 0) return terms;
  if (covariance_.long_axis) return covariance_.in_cosines() ? terms_by_columns() : long_terms(true);
  terms.change = -2 * (covariance_.spectral() ? spectral_pairs() : separable_pairs());
  root_.congruence_traces([&](Index i) { return centred_gram(i); }, terms.removed, terms.change);
  return terms;
}

}  // namespace krongp
