#include "predict/leave_out.hpp"

#include <limits>

#include "linalg/symmetric.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

constexpr const char* kUndetermined =
    "the mean cannot be estimated once that is left out, since X becomes collinear; use a simpler "
    "mean";

// A mean's column, or a cell, that keeps less than this share of its precision keeps only rounding.
constexpr double kLeastLeft = 1e-12, kLeastCellLeft = 1e-13;

// y, with each missing cell at its best prediction.
Vector completed(const Kriging& kriging) {
  const Problem& problem = kriging.problem;
  Vector y = problem.response->residual;
  y(problem.missing->cells) = -kriging.state.holes.inverse.transpose() * kriging.fit.holes;
  for (Index j = 0; j < problem.mean->size(); ++j)
    y += problem.response->trend[j] * problem.mean->column(j);
  return y;
}

// W_k^-1, for W_k (Sigma_k + jitter I) W_k' = Lambda_k, less jitter W_k' Lambda_k^-1. That is
// Sigma_k W_k' Lambda_k^-1, which takes whitened values to the process without its jitter.
Matrix unwhitener(const Kriging& kriging, Index k, const Matrix& adjoint) {
  const Covariance& covariance = kriging.state.covariance;
  if (covariance.spectral()) {
    const double jitter = kriging.problem.jitter;
    if (jitter == 0) return adjoint;
    const Vector kept = 1 - jitter / covariance.eigenvalues[k].array().max(jitter);
    return adjoint * kept.asDiagonal();
  }
  return product(covariance.design.factors[k].matrix(kriging.problem.part(k, kriging.u.data())),
                 adjoint);
}

// The sum of squares that is left is known no better than a rounding of the whole.
double scale_from(const Kriging& kriging, double removed, double freedom, double variance) {
  // With jitter the variance is a difference of ones.
  if (kriging.problem.jitter > 0)
    variance = std::max(variance, std::numeric_limits<double>::epsilon());
  return std::sqrt(std::max(kriging.squares - removed, kRoundoff * kriging.squares) / freedom *
                   variance);
}

// Leaving out level a of factor k. Let W_o be the other factors' whiteners. The level's block of
// Sigma^-1 is W_o' diag(delta) W_o, and the level's part of Sigma^-1 v is W_o' j(v). So the other
// levels have the inner product v' Sigma^-1 w - j(v)' j(w) / delta, and predict v at this level
// with the error W_o^-1 j(v) / delta. The other levels' holes and X0 are then fitted anew.
// With jitter the prediction is T W_o times that one, for the unwhiteners T.
class LevelsLeftOut {
 public:
  LevelsLeftOut(const Kriging& kriging, Index k, const Vector& y)
      : kriging_(kriging),
        holes_(kriging.state.holes),
        k_(k),
        axis_(kriging.problem.design->shape, k) {
    const Design& design = *kriging.problem.design;
    const Covariance& covariance = kriging.state.covariance;
    const Index q = kriging.state.z.rows(), m = holes_.size();
    d_ = covariance.spectral() ? covariance.d : Vector::Ones(design.size);
    const std::vector<Matrix> adjoints = covariance.adjoint_matrices();
    adjoint_ = adjoints[k];
    delta_ = along(adjoint_.cwiseAbs2(), d_);
    for (Index j = 0; j <= q; ++j) {
      Vector column = j < q ? kriging.state.whitened_column(j) : kriging.fit.residual;
      covariance.scale(column);
      rotated_.push_back(along(adjoint_, column));
    }
    const double jitter = kriging.problem.jitter;
    std::vector<Vector> norms, explained;
    for (Index other = 0; other < design.rank(); ++other) {
      if (other == k) continue;
      const Matrix& back = unwhiteners_.emplace_back(unwhitener(kriging, other, adjoints[other]));
      if (jitter == 0) continue;
      smoothers_.push_back(product(back, adjoints[other], Transposed::right));
      const Matrix squares = back.cwiseAbs2();
      norms.emplace_back(squares.rowwise().sum());
      explained.push_back(covariance.spectral() ? Vector(squares * covariance.eigenvalues[other])
                                                : norms.back());
    }
    if (unwhiteners_.empty()) unwhiteners_.push_back(Matrix::Ones(1, 1));
    squares_ = squared(unwhiteners_);
    unexplained_ = Vector::Zero(axis_.fibres());
    if (jitter > 0) {
      unexplained_ = 1 - (1 + jitter) * kronecker(explained).array() +
                     covariance.tau * (1 - kronecker(norms).array());
    }
    if (!smoothers_.empty()) {
      Vector residual = y;
      for (Index j = 0; j < q; ++j) {
        raw_.push_back(kriging.problem.mean->column(j));
        residual -= (kriging.problem.response->trend[j] + kriging.fit.theta[j]) * raw_.back();
      }
      raw_.push_back(std::move(residual));
    }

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
    for (Index c = 0; c <= count; ++c) {
      kronecker_apply(unwhiteners_, weighted.row(c).data(), &j(c, 0));
      if (smoothers_.empty() || (c < count && kept[c] < m)) continue;
      const Vector own = slice(c < count ? raw_[kept[c] - m] : raw_.back(), level);
      j.row(c) += (own - kronecker_apply(smoothers_, own.data())).transpose();
    }

    Vector error = j.row(count).transpose();
    Vector variance = kronecker_apply(squares_, inverse_delta.data()) + unexplained_;
    double removed = lost(count, count);
    if (count > 0) {
      Matrix left(count, count);
      for (Index a = 0; a < count; ++a) {
        for (Index b = 0; b < count; ++b) left(a, b) = gram_(kept[a], kept[b]) - lost(a, b);
      }
      DenseCholesky chol;
      require(chol.factor(left), kUndetermined);
      for (Index c = 0; c < count; ++c) {
        require(kept[c] < m || std::pow(chol.pivot(c), 2) > kLeastLeft * gram_(kept[c], kept[c]),
                kUndetermined);
      }
      const Matrix effects = chol.solve_transposed(j.data(), fibres);
      const Vector shift = chol.solve_transposed(lost.row(count).data(), 1).transpose();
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
      const Vector own = adjoint_.row(level).transpose();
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
  Matrix adjoint_;  // W_k'
  Vector d_, delta_;
  std::vector<Vector> rotated_;                // j of each column of X0, then of the residual
  std::vector<Matrix> unwhiteners_, squares_;  // the parts of T, and their squares
  std::vector<Matrix> smoothers_;              // with jitter, the parts of T W_o
  std::vector<Vector> raw_;                    // and each column of X0, then the residual
  Vector unexplained_;                         // what jitter adds to the variance
  Matrix gram_;                                // of the holes and X0, on all levels
};

// The prediction at each cell from all of the data, and the weight of the cell's own value in it.
// Without jitter that is the value itself, with a weight of one, and is not needed.
struct OwnCell {
  explicit OwnCell(const Kriging& kriging) {
    const Problem& problem = kriging.problem;
    const Conditioned& state = kriging.state;
    const Covariance& covariance = state.covariance;
    const Index n = problem.design->size, q = state.z.rows(), m = state.holes.size();
    const std::vector<Matrix> adjoints = covariance.adjoint_matrices();
    std::vector<Matrix> cross, paired;  // Sigma_k W_k', and that times W_k' entry by entry
    for (Index k = 0; k < problem.design->rank(); ++k) {
      Matrix& own = cross.emplace_back(unwhitener(kriging, k, adjoints[k]));
      if (covariance.spectral()) own *= covariance.eigenvalues[k].asDiagonal();
      paired.emplace_back(own.cwiseProduct(adjoints[k]));
    }
    // Each cell's whitened correlations times `values`.
    const auto correlate = [&](Vector values) {
      covariance.scale(values);
      return kronecker_apply(cross, values.data());
    };
    const Vector d = covariance.spectral() ? covariance.d : Vector::Ones(n);
    mean = correlate(kriging.fit.residual);
    variance = 1 + covariance.tau - kronecker_apply(squared(cross), d.data()).array();
    weight = kronecker_apply(paired, d.data());
    Matrix columns(q, n);
    for (Index j = 0; j < q; ++j) columns.row(j) = problem.mean->column(j).transpose();
    mean += columns.transpose() * (problem.response->trend + kriging.fit.theta);
    columns = product(invert_upper(state.root), columns, Transposed::left);
    for (Index c = 0; c < m + q; ++c) {
      checkpoint();
      const Vector z = c < m ? state.holes.column(c) : Vector(state.z.row(c - m).transpose());
      Vector gap = -correlate(z);
      if (c >= m) gap += columns.row(c - m).transpose();
      variance += gap.cwiseAbs2();
      weight += gap.cwiseProduct(covariance.adjoint(z));
    }
  }

  Vector mean, variance, weight;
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

// With Q of (2.5), the error at cell i is (Q y)_i / Q_ii and its variance is 1 / Q_ii. With jitter,
// that error takes the cell's own weight out of the prediction from all the data.
void leave_out_cells(const Kriging& kriging, double* location, double* scale) {
  const Conditioned& state = kriging.state;
  const Covariance& covariance = state.covariance;
  const Holes& holes = state.holes;
  const Index n = covariance.design.size;
  const Vector whole = covariance.inverse_diagonal();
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
  std::optional<OwnCell> own;
  if (kriging.problem.jitter > 0) own.emplace(kriging);
  for (Index i = 0, c = 0; i < n; ++i) {
    if (c < holes.size() && holes.missing.cells[c] == i) {
      location[i] = own ? own->mean[i] : y[i];
      scale[i] =
          scale_from(kriging, 0, freedom,
                     own ? own->variance[i]
                         : holes.inverse.col(c).squaredNorm() + through_mean.col(c).squaredNorm());
      ++c;
      continue;
    }
    require(precision[i] > kLeastCellLeft * whole[i], kUndetermined);
    const double error = pull[i] / precision[i], weight = own ? own->weight[i] : 1;
    location[i] = (own ? own->mean[i] : y[i]) - weight * error;
    scale[i] = scale_from(kriging, error * pull[i], freedom - 1,
                          (own ? own->variance[i] : 0) + weight * weight / precision[i]);
  }
}

void leave_out_levels(const Kriging& kriging, Index factor, double* location, double* scale) {
  const Problem& problem = kriging.problem;
  const Index count = problem.design->shape[factor];
  require_memory(3.0 * double(problem.design->size / count) *
                     double(problem.missing->size() + problem.mean->size()),
                 "leaving out a level", "leave out single cells, or a factor with more levels");
  const Vector y = completed(kriging);
  const LevelsLeftOut levels(kriging, factor, y);
  parallel_for(count, problem.design->size > 2000, [&](Index level, int) {
    checkpoint();
    levels.leave_out(level, y, location, scale);
  });
}

}  // namespace krongp
