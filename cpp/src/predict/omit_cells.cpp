// Cross-validation that leaves out single cells.
#include "predict/hole_links.hpp"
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
      : state_(kriging.state),
        columns_(columns),
        jittered_(state_.covariance.jitter() > 0 &&
                  kriging.problem.hole_path == HolePath::factored) {
    const Holes& holes = *state_.holes;
    const Vector whole = state_.covariance.inverse_diagonal();
    precision_ = whole;
    const HolePath path = kriging.problem.hole_path;
    const Vector at_holes = path == HolePath::factored   ? remove_factored(kriging)
                            : path == HolePath::repeated ? remove_repeated()
                                                         : remove_imputed();
    weight_.setOnes(whole.size());
    variance_.setZero(whole.size());
    if (jittered_) long_ ? long_->errors(columns, variance_, &weight_) : add_jitter(kriging);
    Matrix excesses(columns.rows(), holes.size());
    for (Index j = 0; j < columns.rows() && holes.size() > 0; ++j)
      excesses.row(j) = holes.excess(columns.row(j).transpose()).transpose();
    const Matrix through_mean = product(invert_upper(state_.root), excesses, Transposed::left);
    for (Index i = 0, c = 0; i < whole.size(); ++i) {
      if (c < holes.size() && holes.missing.cells[c] == i) {
        if (!jittered_) variance_[i] = at_holes[c] + through_mean.col(c).squaredNorm();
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
  // Each takes the holes and the mean out of precision_, and returns the diagonal of (F'F)^-1. The
  // last two take any jitter for noise.
  Vector remove_factored(const Kriging& kriging) {
    const FactoredHoles& holes = state_.factored_holes();
    if (state_.covariance.long_axis)
      precision_ -= long_.emplace(kriging, jittered_).removed_precision();
    for (Index c = 0; !long_ && c < holes.size() + state_.z.rows(); ++c)
      precision_ -= state_.covariance.adjoint(removed_column(c)).cwiseAbs2();
    return row_squares(holes.inverse.transpose());
  }

  Vector remove_repeated() {
    const Covariance& covariance = state_.covariance;
    const RepeatedHoles& holes = state_.repeated_holes();
    std::vector<Matrix> cross;
    for (Index k = 0; k < covariance.design.rank(); ++k) {
      const Whitener& whitener = *covariance.whiteners[k];
      if (holes.mask.along[k] && !covariance.spectral()) {
        cross.emplace_back(whitener.inverse_diagonal());
        continue;
      }
      Matrix& own = cross.emplace_back(whitener.columns(in_order(covariance.design.shape[k])));
      if (holes.mask.along[k]) own = own.cwiseAbs2();
    }
    precision_ -= repeated_link_squares(
        holes, covariance.d, {true, {}, covariance.design.shape, covariance.design.size, nullptr},
        cross);
    for (Index j = 0; j < state_.z.rows(); ++j)
      precision_ -= covariance.adjoint(state_.z.row(j).transpose()).cwiseAbs2();
    return holes.variances();
  }

  // Probes estimate the share of each cell's precision that is kept, so a cell far from any hole is
  // all but exact.
  Vector remove_imputed() {
    const Covariance& covariance = state_.covariance;
    constexpr Index kGroups = 8;
    const Index each = probe_count(covariance.problem) / kGroups, n = precision_.size(),
                m = state_.holes->size();
    std::vector<Vector> sums(kGroups, Vector::Zero(2 * n + m));
    parallel_for(kGroups, true, [&](Index group, int) {
      for (Index p = 0; p < each; ++p) {
        Random random(0, group * each + p);
        IteratedHoles::Probe probe = state_.iterated_holes().probe(random);
        probe.inside += probe.outside;
        Vector shares = Vector::Zero(state_.z.rows());
        orthogonalize(state_.z.data(), state_.z.rows(), n, probe.outside.data(), shares.data(), 1);
        sums[group].head(n) += covariance.adjoint(probe.outside).cwiseAbs2();
        sums[group].segment(n, n) += covariance.adjoint(probe.inside - probe.outside).cwiseAbs2();
        sums[group].tail(m) += probe.errors.cwiseAbs2();
      }
    });
    for (Index group = 1; group < kGroups; ++group) sums[0] += sums[group];
    for (Index i = 0; i < n; ++i) precision_[i] *= sums[0][i] / (sums[0][i] + sums[0][n + i]);
    return sums[0].tail(m) / double(kGroups * each);
  }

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
