// Cross-validation that leaves out single cells.
#include "predict/left_out.hpp"
#include "predict/own_levels.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A cell that keeps less than this share of its precision keeps only rounding.
constexpr double kLeastCellLeft = 1e-13;

// With Q of (2.5), the error at cell i is (Q y)_i / Q_ii and its variance is 1 / Q_ii. With jitter,
// that error takes the cell's own weight out of the prediction from all the data. Without it that
// prediction is the value itself, with a weight of one.
class CellsLeftOut : public Omission {
 public:
  CellsLeftOut(const Kriging& kriging, const Matrix& columns)
      : state_(kriging.state), columns_(columns), jittered_(kriging.problem.jitter > 0) {
    const FactoredHoles& holes = state_.factored_holes();
    const Vector whole = state_.covariance.inverse_diagonal();
    precision_ = whole;
    if (state_.covariance.long_axis)
      precision_ -= long_.emplace(kriging, jittered_).removed_precision();
    for (Index c = 0; !long_ && c < holes.size() + state_.z.rows(); ++c)
      precision_ -= state_.covariance.adjoint(removed_column(c)).cwiseAbs2();
    weight_.setOnes(whole.size());
    variance_.setZero(whole.size());
    if (jittered_) long_ ? long_->errors(columns, variance_, &weight_) : add_jitter(kriging);
    const Matrix through_mean = product(invert_upper(state_.root),
                                        product(state_.overlap, holes.inverse), Transposed::left);
    for (Index i = 0, c = 0; i < whole.size(); ++i) {
      if (c < holes.size() && holes.missing.cells[c] == i) {
        if (!jittered_)
          variance_[i] = holes.inverse.col(c).squaredNorm() + through_mean.col(c).squaredNorm();
        precision_[i] = INFINITY, ++c;
        continue;
      }
      require(precision_[i] > kLeastCellLeft * whole[i], kUndetermined);
      variance_[i] += weight_[i] * weight_[i] / precision_[i];
    }
  }

  void leave_out(const Kriging::Fitted& fitted, LeftOut& out) const override {
    const Vector pull = state_.covariance.adjoint(fitted.solution.residual);
    const Vector error = pull.cwiseQuotient(precision_);
    out.location = jittered_ ? correlate(fitted.solution.residual) : out.y;
    for (Index j = 0; jittered_ && j < columns_.rows(); ++j)
      add_scaled(fitted.trend[j] + fitted.solution.theta[j], columns_.row(j).data(),
                 out.location.data(), pull.size());
    out.location -= weight_.cwiseProduct(error);
    out.removed = error.cwiseProduct(pull);
    out.variance = variance_;
  }

 private:
  // The holes' and then the mean's orthonormal columns.
  Vector removed_column(Index c) const {
    checkpoint();
    const Index m = state_.factored_holes().size();
    return c < m ? state_.factored_holes().column(c) : Vector(state_.z.row(c - m).transpose());
  }

  // Each cell's whitened correlations times `values`.
  Vector correlate(Vector values) const {
    if (long_) return long_->correlate(values);
    state_.covariance.scale(values);
    return kronecker_apply(cross_, values.data());
  }

  void add_jitter(const Kriging& kriging) {
    const Covariance& covariance = state_.covariance;
    const std::vector<Matrix> adjoints = covariance.adjoint_matrices();
    std::vector<Matrix> paired;  // cross_ times W_k', entry by entry
    std::vector<Vector> variances;
    for (Index k = 0; k < covariance.design.rank(); ++k) {
      Matrix& own = cross_.emplace_back(unwhitener(kriging, k, adjoints[k]));
      if (covariance.spectral()) own *= covariance.eigenvalues[k].asDiagonal();
      paired.emplace_back(own.cwiseProduct(adjoints[k]));
      variances.push_back(covariance.design.factors[k].variances());
    }
    const Vector d = covariance.spectral() ? covariance.d : Vector::Ones(covariance.design.size);
    variance_ = kronecker(variances).array() + covariance.tau -
                kronecker_apply(squared(cross_), d.data()).array();
    weight_ = kronecker_apply(paired, d.data());
    const Matrix whitened = product(invert_upper(state_.root), columns_, Transposed::left);
    for (Index c = 0, m = state_.factored_holes().size(); c < m + whitened.rows(); ++c) {
      const Vector z = removed_column(c);
      Vector gap = -correlate(z);
      if (c >= m) gap += whitened.row(c - m).transpose();
      variance_ += gap.cwiseAbs2();
      weight_ += gap.cwiseProduct(covariance.adjoint(z));
    }
  }

  const Conditioned& state_;
  const Matrix& columns_;
  bool jittered_;
  std::optional<OwnLevels> long_;
  Vector precision_;  // Q_ii, but infinite in a missing cell, which has nothing to lose
  Vector weight_, variance_;
  std::vector<Matrix> cross_;  // with jitter, Sigma_k W_k'
};

}  // namespace

std::unique_ptr<Omission> omit_cells(const Kriging& kriging, const Matrix& columns) {
  return std::make_unique<CellsLeftOut>(kriging, columns);
}

}  // namespace krongp
