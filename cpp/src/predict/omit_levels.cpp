// Cross-validation that leaves out each level of one factor.
#include <numeric>

#include "linalg/symmetric.hpp"
#include "predict/left_out.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A mean's column that keeps less than this share of its precision keeps only rounding.
constexpr double kLeastLeft = 1e-12;

// Empty if the matrix is not positive definite.
Matrix inverted(const Matrix& matrix) {
  DenseCholesky root;
  if (!root.factor(matrix)) return {};
  const Matrix half = root.inverse();
  return product(half, half, Transposed::left);
}

// Leaving out level a of factor k. Let W_o be the other factors' whiteners. The level's block of
// Sigma^-1 is W_o' diag(delta) W_o, and the level's part of Sigma^-1 v is W_o' j(v). So the other
// levels have the inner product v' Sigma^-1 w - j(v)' j(w) / delta, and predict v at this level
// with the error W_o^-1 j(v) / delta. The other levels' holes and X0 are then fitted anew.
// With jitter the prediction is T W_o times that one, for the unwhiteners T.
class LevelsLeftOut : public Omission {
 public:
  LevelsLeftOut(const Kriging& kriging, const Matrix& columns, Index k)
      : kriging_(kriging),
        columns_(columns),
        holes_(kriging.state.factored_holes()),
        k_(k),
        axis_(kriging.problem.design->shape, k) {
    const Design& design = *kriging.problem.design;
    const Covariance& covariance = kriging.state.covariance;
    const Index q = kriging.state.z.rows(), m = holes_.size();
    d_ = covariance.spectral() ? covariance.d : Vector::Ones(design.size);
    const std::vector<Matrix> adjoints = covariance.adjoint_matrices();
    adjoint_ = adjoints[k];
    const LongAxis* long_axis = covariance.long_axis.get();
    delta_ = long_axis ? long_axis->to_grid(long_axis->inverse_diagonals())
                       : along(adjoint_.cwiseAbs2(), d_);
    if (long_axis)
      require_memory(double(m) * double(design.size),
                     "leaving out a level of a long axis with so many missing cells",
                     "leave out single cells");
    for (Index c = 0; long_axis && c < m; ++c) {
      Vector unit = Vector::Zero(design.size);
      unit[holes_.missing.cells[c]] = 1;
      rotated_holes_.push_back(rotate(covariance.whiten(unit)));
    }
    for (Index j = 0; j < q; ++j) rotated_.push_back(rotate(kriging.state.whitened_column(j)));

    const double jitter = covariance.jitter();
    std::vector<Vector> norms, explained, variances;
    for (Index other = 0; other < design.rank(); ++other) {
      if (other == k) continue;
      const Matrix& back = unwhiteners_.emplace_back(unwhitener(kriging, other, adjoints[other]));
      if (jitter == 0) continue;
      smoothers_.push_back(product(back, adjoints[other], Transposed::right));
      const Matrix squares = back.cwiseAbs2();
      variances.push_back(design.factors[other].variances());
      norms.push_back(row_squares(smoothers_.back()));
      explained.push_back(covariance.spectral() ? Vector(squares * covariance.eigenvalues[other])
                                                : row_squares(back));
    }
    if (unwhiteners_.empty()) unwhiteners_.push_back(Matrix::Ones(1, 1));
    squares_ = squared(unwhiteners_);
    if (jitter > 0) {
      own_variances_ = design.factors[k].variances();
      unexplained_ = kronecker(variances) - kronecker(explained);
      jitter_variance_ =
          covariance.tau * (1 - kronecker(norms).array()) - jitter * kronecker(explained).array();
    }

    const Matrix& overlap = kriging.state.overlap;
    gram_.resize(m + q, m + q);
    gram_.topLeftCorner(m, m) = holes_.gram;
    gram_.bottomLeftCorner(q, m) = product(product(overlap, holes_.inverse), holes_.gram);
    gram_.topRightCorner(m, q) = gram_.bottomLeftCorner(q, m).transpose();
    gram_.bottomRightCorner(q, q) =
        product(kriging.state.root, kriging.state.root, Transposed::left) +
        product(overlap, overlap, Transposed::right);
    if (long_axis && m > 0) inverse_gram_ = inverted(gram_);
  }

  void leave_out(const Kriging::Fitted& fitted, LeftOut& out) const override {
    const Vector rotated = rotate(fitted.solution.residual);
    Vector residual = smoothers_.empty() ? Vector() : out.y;
    for (Index j = 0; residual.size() > 0 && j < columns_.rows(); ++j)
      add_scaled(-fitted.trend[j] - fitted.solution.theta[j], columns_.row(j).data(),
                 residual.data(), residual.size());
    parallel_for(axis_.size, out.y.size() > 2000, [&](Index level, int) {
      checkpoint();
      leave_out(level, rotated, residual, out);
    });
  }

 private:
  // The residual comes as j of its whitened form, and with jitter also as it is.
  void leave_out(Index level, const Vector& rotated, const Vector& residual, LeftOut& out) const {
    const Index fibres = axis_.fibres(), m = holes_.size();
    const Vector inverse_delta = slice(delta_.data(), level).cwiseInverse();
    // Holes that are too far to be felt at this level are eliminated once and for all.
    const Shape near = felt_columns(level, inverse_delta);
    const Matrix reduced =
        Index(near.size()) < gram_.rows() ? inverted(inverse_gram_(near, near)) : Matrix();
    const Matrix& gram = reduced.size() > 0 ? reduced : gram_;
    Shape kept, places;
    for (Index place = 0; place < gram.rows(); ++place) {
      const Index c = reduced.size() > 0 ? near[place] : place;
      if (c >= m || holes_.missing.levels[k_][holes_.missing.slots[k_][c]] != level)
        kept.push_back(c), places.push_back(place);
    }
    const Index count = Index(kept.size());
    Matrix j =
        rotated_columns(level, kept, rotated);  // a row for each kept column, then the residual
    const Matrix weighted = j * inverse_delta.asDiagonal();
    const Matrix lost = product(j, weighted, Transposed::right);
    for (Index c = 0; c <= count; ++c) {
      kronecker_apply(unwhiteners_, weighted.row(c).data(), &j(c, 0));
      if (smoothers_.empty() || (c < count && kept[c] < m)) continue;
      const Vector own =
          slice(c < count ? columns_.row(kept[c] - m).data() : residual.data(), level);
      j.row(c) += (own - kronecker_apply(smoothers_, own.data())).transpose();
    }

    Vector error = j.row(count).transpose();
    Vector variance = kronecker_apply(squares_, inverse_delta.data());
    if (own_variances_.size() > 0)
      variance += own_variances_[level] * unexplained_ + jitter_variance_;
    double removed = lost(count, count);
    if (count > 0) {
      Matrix left(count, count);
      for (Index a = 0; a < count; ++a) {
        for (Index b = 0; b < count; ++b) left(a, b) = gram(places[a], places[b]) - lost(a, b);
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
    for (Index t = 0; t < fibres; ++t) {
      const Index at = axis_.at(t, level);
      out.location[at] = out.y[at] - error[t], out.variance[at] = variance[t],
      out.removed[at] = removed;
    }
  }

  // All of them, unless that would save little.
  Shape felt_columns(Index level, const Vector& inverse_delta) const {
    constexpr double kUnfelt = 1e-26;  // as a share of a hole's own precision
    Shape near;
    for (Index c = 0; inverse_gram_.size() > 0 && c < gram_.rows(); ++c) {
      if (c >= holes_.size() ||
          slice(rotated_holes_[c].data(), level).cwiseAbs2().dot(inverse_delta) >
              kUnfelt * gram_(c, c))
        near.push_back(c);
    }
    if (!near.empty() && 2 * Index(near.size()) < gram_.rows()) return near;
    if (near.empty() && inverse_gram_.size() > 0) return {0};
    near.resize(gram_.rows());
    std::iota(near.begin(), near.end(), 0);
    return near;
  }

  Vector rotate(Vector whitened) const {
    kriging_.state.covariance.scale_adjoint(whitened);
    return kriging_.state.covariance.long_axis ? whitened : along(adjoint_, whitened);
  }

  Vector along(const Matrix& matrix, const Vector& tensor) const {
    Vector out(axis_.fibres() * matrix.rows());
    mode_product(matrix, tensor.data(), axis_, out.data());
    return out;
  }

  Vector slice(const double* tensor, Index level, Index levels = 0) const {
    AxisView view = axis_;
    if (levels > 0) view.size = levels;
    Vector out(view.fibres());
    for (Index t = 0; t < out.size(); ++t) out[t] = tensor[view.at(t, level)];
    return out;
  }

  Matrix rotated_columns(Index level, const Shape& kept, const Vector& rotated) const {
    const Index m = holes_.size();
    Matrix j(kept.size() + 1, axis_.fibres());
    Vector shared;
    if (m > 0 && rotated_holes_.empty()) {
      const Vector own = adjoint_.row(level).transpose();
      shared = along((own.asDiagonal() * holes_.tables.columns[k_]).transpose(), d_);
    }
    for (Index row = 0; row < Index(kept.size()); ++row) {
      const Index c = kept[row];
      if (c >= m || !rotated_holes_.empty()) {
        j.row(row) = slice((c < m ? rotated_holes_[c] : rotated_[c - m]).data(), level).transpose();
        continue;
      }
      std::vector<Vector> others;
      for (Index other = 0; other < Index(holes_.tables.columns.size()); ++other) {
        if (other != k_)
          others.emplace_back(holes_.tables.columns[other].col(holes_.missing.slots[other][c]));
      }
      const Vector part =
          slice(shared.data(), holes_.missing.slots[k_][c], holes_.tables.columns[k_].cols());
      j.row(row) = part.cwiseProduct(kronecker(others)).transpose();
    }
    j.bottomRows(1) = slice(rotated.data(), level).transpose();
    return j;
  }

  const Kriging& kriging_;
  const Matrix& columns_;
  const FactoredHoles& holes_;
  Index k_;
  AxisView axis_;
  Matrix adjoint_;  // W_k'
  Vector d_, delta_;
  std::vector<Vector> rotated_;                // j of each column of X0
  std::vector<Vector> rotated_holes_;          // and of each hole's, if the factor is long
  std::vector<Matrix> unwhiteners_, squares_;  // the parts of T, and their squares
  std::vector<Matrix> smoothers_;              // with jitter, the parts of T W_o
  // With jitter the variance gains the second times the level's own variance, and the third.
  Vector own_variances_, unexplained_, jitter_variance_;
  Matrix gram_;          // of the holes and X0, on all levels
  Matrix inverse_gram_;  // if the factor is long
};

}  // namespace

std::unique_ptr<Omission> omit_levels(const Kriging& kriging, const Matrix& columns, Index factor) {
  const Problem& problem = kriging.problem;
  require_memory(3.0 * double(problem.design->size / problem.design->shape[factor]) *
                     double(problem.missing->size() + problem.mean->size()),
                 "leaving out a level", "leave out single cells, or a factor with more levels");
  return std::make_unique<LevelsLeftOut>(kriging, columns, factor);
}

}  // namespace krongp
