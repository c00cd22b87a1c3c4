#include "model/mean_basis.hpp"

#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

constexpr Index kMaxColumns = 500;

// A column is collinear if less than this share of it is left by those before it.
constexpr double kCollinear = 1e-11;

void require_independent(double left, double norm, const char* kind, Index position) {
  require(left > kCollinear * norm, "X is collinear: ", kind, " ", position,
          " (counting from 0) is a combination of the columns before it; drop it");
}

}  // namespace

MeanBasis::MeanBasis(const Design& design, const MissingCells& missing, const ModelOptions& options,
                     View covariates)
    : monomials(design, options) {
  const Index terms = monomials.size(), q = terms + Index(covariates.size) / design.size;
  require(q <= kMaxColumns, "X has ", q, " columns but the limit is ", kMaxColumns,
          "; use a simpler mean");
  Matrix root = Matrix::Zero(q, q);
  dense.resize(0, design.size);
  add_monomials(design, root);
  add_covariates(design, covariates, root);

  from_raw = to_user = invert_upper(root);
  to_user.topRows(terms) = product(monomials.change(), from_raw.topRows(terms));
  from_user = root;
  from_user.leftCols(terms) = product(root.leftCols(terms), monomials.inverse_change());
  log_det_user = log_det_from_root(root.data(), q) - 2 * monomials.log_det_change();
  require(to_user.allFinite(), "the mean's powers overflow on these axes; rescale the axes");

  Matrix absent(q, missing.size());
  for (Index j = 0; j < q && missing.size() > 0; ++j) {
    const Vector values = column(j);
    for (Index c = 0; c < missing.size(); ++c) absent(j, c) = values[missing.cells[c]];
  }
  observed_root_ = Matrix::Identity(q, q) - product(absent, absent, Transposed::right);
  require(
      factor_upper(observed_root_.data(), q) && (observed_root_.diagonal().array() > 1e-6).all(),
      "X is collinear on the observed cells of y; use a simpler mean");
}

void MeanBasis::add_monomials(const Design& design, Matrix& root) {
  const Index terms = monomials.size();
  std::vector<std::vector<Vector>> shares(terms);
  Index width = 1;
  for (Index k = 0; k < design.rank(); ++k) {
    const Index n = design.shape[k];
    Matrix parts = monomials.parts(k, design.factors[k].factor.points.data(), n);
    if (design.factors[k].weighted()) parts *= design.factors[k].scales.asDiagonal();
    Matrix basis(terms, n), weights = Matrix::Zero(terms, terms);
    Index count = 0;
    for (Index j = 0; j < terms; ++j) {
      checkpoint();
      const double norm = parts.row(j).norm();
      orthogonalize(basis.data(), count, n, &parts(j, 0), &weights(j, 0), 1);
      const double left = parts.row(j).norm();
      if (left <= 1e-14 * norm) continue;
      basis.row(count) = parts.row(j) / left;
      weights(j, count++) = left;
    }
    for (Index j = 0; j < terms; ++j)
      shares[j].emplace_back(weights.row(j).head(count).transpose());
    bases.emplace_back(basis.topRows(count));
    width *= count;
  }
  expanders_ = transposed(bases);
  require_memory(4.0 * double(terms) * double(width), "the mean", "use fewer monomials");
  core.resize(terms, width);
  for (Index j = 0; j < terms; ++j) {
    checkpoint();
    core.row(j) = kronecker(shares[j]).transpose();
    const double norm = core.row(j).norm();
    orthogonalize(core.data(), j, width, &core(j, 0), &root(0, j), root.cols());
    root(j, j) = core.row(j).norm();
    require_independent(root(j, j), norm, "mean term", j);
    core.row(j) /= root(j, j);
  }
}

void MeanBasis::add_covariates(const Design& design, View covariates, Matrix& root) {
  require_finite(covariates, "covariates");
  const Index count = root.rows() - core.rows();
  dense_rounding.resize(count);
  for (Index c = 0; c < count; ++c) {
    checkpoint();
    Vector values = as_matrix(covariates.data, design.size, count).col(c);
    const double largest = values.cwiseAbs().maxCoeff(), norm = values.norm();
    require(largest == 0 || moderate(largest), "covariate ", c, " has size ", largest,
            "; rescale it to between 1e-100 and 1e100");
    const Index j = size();
    for (int pass = 0; pass < 2; ++pass) {
      const Vector shares = project(values);
      subtract(shares, values);
      root.col(j).head(j) += shares;
    }
    root(j, j) = values.norm();
    require_independent(root(j, j), norm, "covariate", c);
    dense.conservativeResize(c + 1, Eigen::NoChange);
    dense_rounding[c] = kRoundoff * largest / root(j, j);
    dense.row(c) = values.transpose() / root(j, j);
  }
}

Vector MeanBasis::column(Index j) const {
  if (j < core.rows()) return kronecker_apply(expanders_, core.row(j).data());
  return dense.row(j - core.rows()).transpose();
}

Vector MeanBasis::project(const Vector& values) const {
  Vector shares(size());
  if (core.rows() > 0) shares.head(core.rows()) = core * kronecker_apply(bases, values.data());
  shares.tail(dense.rows()) = dense * values;
  return shares;
}

void MeanBasis::subtract(const Vector& coefficients, Vector& values) const {
  if (core.rows() > 0) {
    const Vector weights = core.transpose() * coefficients.head(core.rows());
    values -= kronecker_apply(expanders_, weights.data());
  }
  for (Index c = 0; c < dense.rows(); ++c) {
    values -= coefficients[core.rows() + c] * dense.row(c).transpose();
  }
}

Vector MeanBasis::remove_trend(const MissingCells& missing, Vector& values) const {
  Vector trend = Vector::Zero(size());
  for (int pass = 0; pass < 2; ++pass) {  // The second pass removes the rounding of the first.
    checkpoint();
    Vector shares = project(values);
    solve_lower(observed_root_.data(), size(), shares.data());
    solve_upper(observed_root_.data(), size(), shares.data());
    subtract(shares, values);
    for (Index cell : missing.cells) values[cell] = 0;
    trend += shares;
  }
  return trend;
}

Matrix MeanBasis::remove_trends(const MissingCells& missing, MatrixOut rows) const {
  const Index q = size(), n = rows.cols();
  Matrix columns(q, n), trends = Matrix::Zero(rows.rows(), q);
  for (Index j = 0; j < q; ++j) columns.row(j) = column(j).transpose();
  for (Index cell : missing.cells) columns.col(cell).setZero();
  for (int pass = 0; pass < 2 && q > 0; ++pass) {
    Matrix shares = product(rows, columns, Transposed::right);
    for (Index i = 0; i < rows.rows(); ++i) {
      solve_lower(observed_root_.data(), q, &shares(i, 0));
      solve_upper(observed_root_.data(), q, &shares(i, 0));
    }
    subtract_product(shares, columns, rows);
    trends += shares;
  }
  return trends;
}

}  // namespace krongp
