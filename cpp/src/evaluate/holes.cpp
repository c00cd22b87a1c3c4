#include "evaluate/holes.hpp"

#include <limits>

#include "evaluate/cell_products.hpp"
#include "linalg/symmetric.hpp"
#include "support/session.hpp"

namespace krongp {

Holes::Holes(const Covariance& covariance, const MissingCells& cells)
    : missing(cells), covariance_(covariance), compact_(cells.size()) {
  if (size() == 0 || !covariance.valid) return;
  for (Index k = 0; k < covariance.design.rank(); ++k) {
    const Index count = Index(missing.levels[k].size());
    rows_.emplace_back(covariance.adjoints[k](missing.levels[k], Eigen::indexing::all));
    if (!covariance.spectral()) plain_.push_back(product(rows_[k], rows_[k], Transposed::right));
    for (Index c = 0; c < size(); ++c) compact_[c] = compact_[c] * count + missing.slots[k][c];
    compact_size_ *= count;
  }
  columns = transposed(rows_);
  gram = covariance.spectral() ? weighted_cell_gram(missing, rows_, covariance.d)
                               : cell_gram(missing, plain_);
  valid = inverse_root(gram, inverse, log_det);
  if (!valid) return;
  rounding = std::numeric_limits<double>::epsilon() * (inverse.cwiseAbs2() * gram.diagonal()).sum();
}

Vector Holes::gather(Vector whitened) const {
  if (size() == 0) return {};
  covariance_.scale(whitened);
  const Vector at_cells = kronecker_apply(rows_, whitened.data())(compact_);
  return inverse * at_cells;
}

Vector Holes::combine(const Vector& weights) const {
  Vector grid = Vector::Zero(compact_size_);
  grid(compact_) = weights;
  Vector whitened = kronecker_apply(columns, grid.data());
  covariance_.scale(whitened);
  return whitened;
}

Vector Holes::scatter(const Vector& coefficients) const {
  return combine(inverse.transpose() * coefficients);
}

Vector Holes::column(Index c) const { return combine(inverse.row(c).transpose()); }

Vector Holes::remove(Vector& whitened) const {
  Vector coefficients = Vector::Zero(size());
  // Each pass removes the rounding of the last, until what it leaves is below that of the rest.
  constexpr int kMaxPasses = 12;
  for (int pass = 1; size() > 0 && pass <= kMaxPasses; ++pass) {
    checkpoint();
    const Vector part = gather(whitened);
    whitened -= scatter(part);
    coefficients += part;
    if (pass > 1 && !(rounding * part.norm() > 1e-10 * whitened.norm())) break;
  }
  return coefficients;
}

Matrix Holes::centred_gram(Index i) const {
  const Covariance& cov = covariance_;
  if (i == cov.design.parameters()) {
    return weighted_cell_gram(missing, rows_, cov.tau * cov.d.cwiseAbs2() - cov.means[i] * cov.d);
  }
  const Index k = cov.design.owner[i];
  if (cov.spectral()) {
    const Vector sides = cov.sides[k].cwiseProduct(cov.root_d);
    return sandwiched_cell_gram(missing, rows_, sides, k, cov.slopes[i]) - cov.means[i] * gram;
  }
  std::vector<Matrix> tables = plain_;
  tables[k] = product(product(rows_[k], cov.slopes[i]), columns[k]);
  return cell_gram(missing, tables);
}

// <C_i Z, C_j Z> = <(F'F)^-1, F' C_i C_j F>, and the last is a product of per-factor tables.
Matrix Holes::separable_pairs() const {
  const Design& design = covariance_.design;
  const Matrix precision = product(inverse, inverse, Transposed::left);
  Matrix pairs = Matrix::Zero(design.parameters(), design.parameters());
  std::vector<Matrix> moved, single;
  for (Index i = 0; i < design.parameters(); ++i) {
    const Index k = design.owner[i];
    moved.push_back(product(rows_[k], covariance_.slopes[i]));
    single.push_back(product(moved[i], columns[k]));
    for (Index j = 0; j <= i; ++j) {
      std::vector<Matrix> tables = plain_;
      tables[design.owner[j]] = single[j];
      tables[k] = design.owner[j] == k ? product(moved[i], moved[j], Transposed::right) : single[i];
      pairs(i, j) = precision.cwiseProduct(cell_gram(missing, tables)).sum();
    }
  }
  return pairs;
}

// With a nugget there is no product form, so the columns of Z pass through one at a time.
Matrix Holes::spectral_pairs() const {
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

Holes::Terms Holes::information_terms() const {
  const Index count = covariance_.means.size();
  Terms terms{Vector::Zero(count), Matrix::Zero(count, count)};
  if (size() == 0) return terms;
  terms.change = -2 * (covariance_.spectral() ? spectral_pairs() : separable_pairs());
  Cholesky chol(size());
  chol.upper = pack(gram);
  chol.factor();  // It succeeded in the constructor.
  std::vector<Triangle> halves;
  for (Index i = 0; i < count; ++i) {
    chol.congruence(halves.emplace_back(pack(centred_gram(i))));
    terms.removed[i] = trace(halves[i]);
    for (Index j = 0; j <= i; ++j) terms.change(i, j) += inner_product(halves[i], halves[j]);
  }
  return terms;
}

}  // namespace krongp
