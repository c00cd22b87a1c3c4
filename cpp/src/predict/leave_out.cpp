#include "predict/leave_out.hpp"

#include "linalg/symmetric.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

constexpr const char* kUndetermined =
    "the mean cannot be estimated once that is left out, since X becomes collinear; use a simpler "
    "mean";

// y, with each missing cell at its best prediction.
Vector completed(const Kriging& kriging) {
  const Problem& problem = kriging.problem;
  Vector y = problem.response->residual;
  y(problem.missing->cells) = -kriging.state.holes.inverse.transpose() * kriging.fit.holes;
  for (Index j = 0; j < problem.mean->size(); ++j)
    y += problem.response->trend[j] * problem.mean->column(j);
  return y;
}

std::vector<Matrix> squared(std::vector<Matrix> matrices) {
  for (Matrix& matrix : matrices) matrix = matrix.cwiseAbs2();
  return matrices;
}

// The sum of squares that is left is known no better than a rounding of the whole.
double scale_from(const Kriging& kriging, double removed, double freedom, double variance) {
  return std::sqrt(std::max(kriging.squares - removed, 1e-16 * kriging.squares) / freedom *
                   variance);
}

// Leaving out level a of factor k. Let W_o be the other factors' whiteners. The level's block of
// Sigma^-1 is W_o' diag(delta) W_o, and the level's part of Sigma^-1 v is W_o' j(v). So the other
// levels have the inner product v' Sigma^-1 w - j(v)' j(w) / delta, and predict v at this level
// with the error W_o^-1 j(v) / delta. The other levels' holes and X0 are then fitted anew.
class Levels {
 public:
  Levels(const Kriging& kriging, Index k)
      : kriging_(kriging),
        holes_(kriging.state.holes),
        k_(k),
        axis_(kriging.problem.design->shape, k) {
    const Design& design = *kriging.problem.design;
    const Covariance& covariance = kriging.state.covariance;
    const Index q = kriging.state.z.rows(), m = holes_.size();
    d_ = covariance.spectral() ? covariance.d : Vector::Ones(design.size);
    delta_ = along(covariance.adjoints[k].cwiseAbs2(), d_);
    for (Index j = 0; j <= q; ++j) {
      Vector column = j < q ? kriging.state.whitened_column(j) : kriging.fit.residual;
      covariance.scale(column);
      rotated_.push_back(along(covariance.adjoints[k], column));
    }
    for (Index other = 0; other < design.rank(); ++other) {
      if (other == k) continue;
      const Correlation& factor = design.factors[other];
      const double* points = factor.factor.points.data();
      Matrix& inverse = unwhiteners_.emplace_back(covariance.adjoints[other]);
      if (covariance.spectral()) continue;
      Matrix sigma = factor.between(&kriging.u[design.first[other]], points, factor.size(), points,
                                    factor.size());
      sigma.diagonal().array() += kriging.problem.jitter;
      inverse = product(sigma, inverse);
    }
    if (unwhiteners_.empty()) unwhiteners_.push_back(Matrix::Ones(1, 1));
    squares_ = squared(unwhiteners_);

    const Matrix& overlap = kriging.state.overlap;
    gram_.resize(m + q, m + q);
    gram_.topLeftCorner(m, m) = holes_.gram;
    gram_.bottomLeftCorner(q, m) = product(product(overlap, holes_.inverse), holes_.gram);
    gram_.topRightCorner(m, q) = gram_.bottomLeftCorner(q, m).transpose();
    gram_.bottomRightCorner(q, q) =
        product(kriging.state.root, kriging.state.root, Transposed::left) +
        product(overlap, overlap, Transposed::right);
  }

  void leave_out(Index level, const Vector& y, double* location, double* scale) const {
    const Index fibres = axis_.fibres(), m = holes_.size();
    Shape kept;
    for (Index c = 0; c < gram_.rows(); ++c) {
      if (c >= m || holes_.missing.levels[k_][holes_.missing.slots[k_][c]] != level)
        kept.push_back(c);
    }
    const Index count = Index(kept.size());
    const Vector inverse_delta = slice(delta_, level).cwiseInverse();
    Matrix j = rotated_columns(level, kept);  // a row for each kept column, then the residual
    const Matrix weighted = j * inverse_delta.asDiagonal();
    const Matrix lost = product(j, weighted, Transposed::right);
    for (Index c = 0; c <= count; ++c)
      kronecker_apply(unwhiteners_, weighted.row(c).data(), &j(c, 0));

    Vector error = j.row(count).transpose();
    Vector variance = kronecker_apply(squares_, inverse_delta.data());
    double removed = lost(count, count);
    if (count > 0) {
      BlockCholesky chol;
      chol.emplace_back(count).upper.fill(
          [&](Index a, Index b) { return gram_(kept[a], kept[b]) - lost(a, b); });
      require(chol[0].factor(), kUndetermined);
      for (Index c = 0; c < count; ++c) {
        require(kept[c] < m || std::pow(chol[0].upper(c, c), 2) > 1e-12 * gram_(kept[c], kept[c]),
                kUndetermined);
      }
      Matrix effects(fibres, count);
      Vector shift(count);
      whiten_leading(chol, j.data(), fibres, effects.data());
      whiten_leading(chol, lost.row(count).data(), 1, shift.data());
      error += effects * shift;
      variance += effects.rowwise().squaredNorm();
      removed += shift.squaredNorm();
    }
    const double freedom =
        posterior_freedom(kriging_.problem) - double(fibres - (gram_.rows() - count));
    for (Index t = 0; t < fibres; ++t) {
      location[axis_.at(t, level)] = y[axis_.at(t, level)] - error[t];
      scale[axis_.at(t, level)] = scale_from(kriging_, removed, freedom, variance[t]);
    }
  }

 private:
  Vector along(const Matrix& matrix, const Vector& tensor) const {
    Vector out(axis_.fibres() * matrix.rows());
    mode_product(matrix, tensor.data(), axis_, out.data());
    return out;
  }

  Vector slice(const Vector& tensor, Index level, Index levels = 0) const {
    AxisView view = axis_;
    if (levels > 0) view.size = levels;
    Vector out(view.fibres());
    for (Index t = 0; t < out.size(); ++t) out[t] = tensor[view.at(t, level)];
    return out;
  }

  Matrix rotated_columns(Index level, const Shape& kept) const {
    const Index m = holes_.size();
    Matrix j(kept.size() + 1, axis_.fibres());
    Vector shared;
    if (m > 0) {
      const Vector own = kriging_.state.covariance.adjoints[k_].row(level).transpose();
      shared = along((own.asDiagonal() * holes_.columns[k_]).transpose(), d_);
    }
    for (Index row = 0; row < Index(kept.size()); ++row) {
      const Index c = kept[row];
      if (c >= m) {
        j.row(row) = slice(rotated_[c - m], level).transpose();
        continue;
      }
      std::vector<Vector> others;
      for (Index other = 0; other < Index(holes_.columns.size()); ++other) {
        if (other != k_)
          others.emplace_back(holes_.columns[other].col(holes_.missing.slots[other][c]));
      }
      const Vector part = slice(shared, holes_.missing.slots[k_][c], holes_.columns[k_].cols());
      j.row(row) = part.cwiseProduct(kronecker(others)).transpose();
    }
    j.bottomRows(1) = slice(rotated_.back(), level).transpose();
    return j;
  }

  const Kriging& kriging_;
  const Holes& holes_;
  Index k_;
  AxisView axis_;
  Vector d_, delta_;
  std::vector<Vector> rotated_;                // j of each column of X0, then of the residual
  std::vector<Matrix> unwhiteners_, squares_;  // the parts of W_o^-1, and their squares
  Matrix gram_;                                // of the holes and X0, on all levels
};

}  // namespace

std::vector<double> freedoms_left(const Problem& problem, Index factor) {
  const AxisView axis =
      factor < 0 ? AxisView({problem.design->size}, 0) : AxisView(problem.design->shape, factor);
  const double freedom = posterior_freedom(problem) - double(axis.fibres());
  if (problem.missing->size() == 0) return {freedom};
  std::vector<double> by_level(axis.size, freedom), by_cell(problem.design->size);
  for (Index cell : problem.missing->cells) ++by_level[cell / axis.inner % axis.size];
  for (Index i = 0; i < problem.design->size; ++i)
    by_cell[i] = by_level[i / axis.inner % axis.size];
  return by_cell;
}

// With Q of (2.5), the error at cell i is (Q y)_i / Q_ii and its variance is 1 / Q_ii.
void leave_out_cells(const Kriging& kriging, double* location, double* scale) {
  const Conditioned& state = kriging.state;
  const Covariance& covariance = state.covariance;
  const Holes& holes = state.holes;
  const Index n = covariance.design.size;
  const Vector d = covariance.spectral() ? covariance.d : Vector::Ones(n);
  const Vector whole = kronecker_apply(squared(covariance.adjoints), d.data());
  Vector precision = whole;
  for (Index c = 0; c < holes.size() + state.z.rows(); ++c) {
    checkpoint();
    const Vector column =
        c < holes.size() ? holes.column(c) : Vector(state.z.row(c - holes.size()).transpose());
    precision -= covariance.adjoint(column).cwiseAbs2();
  }
  const Vector y = completed(kriging), pull = covariance.adjoint(kriging.fit.residual);
  const Matrix through_mean =
      product(invert_upper(state.root), product(state.overlap, holes.inverse), Transposed::left);
  const double freedom = posterior_freedom(kriging.problem);
  for (Index i = 0, c = 0; i < n; ++i) {
    if (c < holes.size() && holes.missing.cells[c] == i) {
      location[i] = y[i];
      scale[i] = scale_from(kriging, 0, freedom,
                            holes.inverse.col(c).squaredNorm() + through_mean.col(c).squaredNorm());
      ++c;
      continue;
    }
    require(precision[i] > 1e-13 * whole[i], kUndetermined);
    const double error = pull[i] / precision[i];
    location[i] = y[i] - error;
    scale[i] = scale_from(kriging, error * pull[i], freedom - 1, 1 / precision[i]);
  }
}

void leave_out_levels(const Kriging& kriging, Index factor, double* location, double* scale) {
  const Problem& problem = kriging.problem;
  const Index count = problem.design->shape[factor];
  require_memory(3.0 * double(problem.design->size / count) *
                     double(problem.missing->size() + problem.mean->size()),
                 "leaving out a level", "leave out single cells, or a factor with more levels");
  const Levels levels(kriging, factor);
  const Vector y = completed(kriging);
  parallel_for(count, problem.design->size > 2000, [&](Index level, int) {
    checkpoint();
    levels.leave_out(level, y, location, scale);
  });
}

}  // namespace krongp
