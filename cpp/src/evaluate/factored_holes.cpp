#include "evaluate/factored_holes.hpp"

#include "support/session.hpp"

namespace krongp {

FactoredHoles::FactoredHoles(const Covariance& covariance)
    : ExactHoles(covariance), tables(covariance, missing), compact_(size()) {
  if (size() == 0 || !covariance.valid) return;
  for (Index k = 0; k < covariance.design.rank() && !covariance.long_axis; ++k) {
    const Index count = Index(missing.levels[k].size());
    for (Index c = 0; c < size(); ++c) compact_[c] = compact_[c] * count + missing.slots[k][c];
    compact_size_ *= count;
  }
  gram = covariance.in_cosines() ? cosine_gram()
         : covariance.long_axis  ? long_gram()
                                 : tables.gram(covariance.d);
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
  const Vector at_cells = kronecker_apply(tables.rows, whitened.data())(compact_);
  return inverse * at_cells;
}

Vector FactoredHoles::combine(const Vector& weights) const {
  Vector grid = Vector::Zero(covariance_.long_axis ? covariance_.design.size : compact_size_);
  if (covariance_.long_axis) return grid(missing.cells) = weights, covariance_.whiten(grid);
  grid(compact_) = weights;
  Vector whitened = kronecker_apply(tables.columns, grid.data());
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

Matrix FactoredHoles::centred_gram(Index i) const {
  return tables.slope_gram(i, tables.slope_weights(i)) - tables.uncentred(i) * gram;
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
  if (covariance_.long_axis && !covariance_.in_cosines()) return long_terms(false).removed;
  // Columns of this many cells in all take a tenth of a second. Differences keep about six digits.
  constexpr double kCheapColumns = 1e6;
  if (covariance_.long_axis)
    return double(size()) * double(covariance_.design.size) <= kCheapColumns
               ? terms_by_columns().removed
               : traces_by_differences();
  const Matrix precision = product(inverse, inverse, Transposed::left);
  for (Index i = 0; i < removed.size(); ++i)
    removed[i] = dot(precision.data(), centred_gram(i).data(), precision.size());
  return removed;
}

HoleTerms FactoredHoles::information_terms() const {
  HoleTerms terms(covariance_.means.size());
  if (size() == 0) return terms;
  if (covariance_.long_axis)
    return covariance_.in_cosines() ? terms_by_columns() : long_terms(true);
  terms.change = -2 * (covariance_.spectral() ? spectral_pairs() : tables.separable_pairs(inverse));
  root_.congruence_traces([&](Index i) { return centred_gram(i); }, terms.removed, terms.change);
  return terms;
}

}  // namespace krongp
