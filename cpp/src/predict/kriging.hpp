// The predictive distribution at one parameter vector, with theta and sigma2 integrated out.
#pragma once

#include "predict/long_targets.hpp"

namespace krongp {

class Kriging {
 public:
  // What each factor contributes at some targets. Tiles of a grid share most of it.
  struct Parts {
    std::vector<std::pair<const double*, Index>> source;
    std::vector<Matrix> cross;      // correlations with the design's levels, times W_k'
    std::vector<Matrix> monomials;  // Monomials::parts
    std::vector<Matrix> squares;    // with a nugget, `cross` squared
    std::vector<Vector> norms;      // without one, the sums of those squares
    std::vector<Matrix> on_mean;    // if the problem is separable, cross times W_k B_k'
    Matrix work;
    std::unique_ptr<LongTargets> along;  // for a long axis, whose `cross` is empty
  };

  // The fit to the response, or to one output.
  struct Fitted {
    Conditioned::Solution solution;   // without its holes
    const double *data, *deviations;  // as in Response
    Vector trend;
    double offset;
    double squares;  // S^2 plus twice the prior's rate
    Index output;
  };

  // Throws NumericalError if the model cannot be factored at `u`. The solver is chosen for targets
  // at so many `places` on any long axis.
  Kriging(const Problem& problem, const Vector& u, Index places = 0);

  // Arrays of results are (targets, outputs), where a model without outputs has one.

  // The location and scale of the Student t at each target.
  void predict(const Targets& targets, bool noise, Parts& parts, double* location,
               double* scale) const;
  // The location alone.
  void mean(const Targets& targets, Parts& parts, double* location) const;
  // The same two at rows of all the design's columns, for a mean without covariates; and the flops
  // of the second for one row.
  void predict_rows(const MatrixIn& points, bool noise, Matrix& location, Matrix& scale) const;
  Matrix means(const MatrixIn& points) const;
  double cost() const;
  // Adds `share` times its derivatives at rows of all the design's columns to `out`, which has a
  // last axis of those columns. Covariates are held fixed.
  void add_gradient(const MatrixIn& points, double share, double* out) const;
  // The covariance of the errors at scattered targets over sigma2, without noise.
  Matrix joint(const Targets& targets) const;

  // The best linear predictor at the targets, had y been `values`.
  void interpolate(const Targets& targets, const Vector& values, Parts& parts, double* out) const;

  // What the missing cells add to each target's variance over sigma2, if their mask repeats. If
  // they are imputed, the next function adds to `sums` an unbiased estimate of that for each of
  // `count` probes, from number `first` on.
  Vector hole_variances(const Targets& targets) const;
  void probe_hole_variances(const Targets& targets, Index first, Index count, Vector& sums) const;
  // A multiple of sigma2, or of the outputs' typical one. Times it, variances at different points
  // are alike.
  double variance_unit() const;

  Fitted fitted(Index output) const;
  // F, with unit columns, for which F'F is the correlation of the outputs' whitened residuals. It
  // has no more rows than there are cells or outputs.
  Matrix output_root() const;
  // The variance over sigma2 of the noise in a cell of weight one.
  double noise_variance() const { return state.covariance.tau * problem.observations->unit; }

  const Problem problem;
  const Vector u;
  const Conditioned state;
  // By output:
  Matrix weights;       // the whitened residual, after to_weights()
  Matrix coefficients;  // on the raw columns
  Vector offsets;
  Vector squares;  // S^2 plus twice the prior's rate

 private:
  void prepare(const Targets& targets, Parts& parts) const;
  void raw_columns(const Targets& targets, const Parts& parts, MatrixOut out) const;
  // From whitened correlations, or `along` unless it is null, and the (q, targets) raw columns. It
  // leaves out the offsets.
  void locate(const Targets& targets, const std::vector<Matrix>& cross, const LongTargets* along,
              const MatrixIn& raw, double* out) const;
  void predict_tile(const Targets& targets, bool noise, Parts& parts, double* location,
                    double* scale) const;
  Matrix long_joint(const Targets& targets, const Parts& parts) const;
  // With outputs: the first one's location, and the scale for a unit sigma2.
  void predict_one(const Targets& targets, bool noise, Parts& parts, double* location,
                   double* scale) const;
  // Sets `out` to row j of R^-T x - z k, given the raw columns in parts.work.
  void mean_gap(const Targets& targets, const Parts& parts, Index j, double* out) const;
  void finish_by_rows(const Parts& parts, double* location, double* scale) const;
  void to_scale(double* variance, Index size, double noise) const;
  void add_hole_variances(const Targets& targets, const Parts& parts, double* variances) const;
  Vector variances_from_solves(const Targets& targets, const Parts& parts) const;
  Matrix hole_covariance(const Targets& targets, const Parts& parts) const;

  // W_k times the correlations of factor k's levels with some points, a row each. For a field it is
  // W_k times their weights in an interpolation, and the signal is among the link_weights_.
  Matrix whitened_cross(Index k, const double* points, Index count) const;
  // From whitened values to what `cross` is contracted with.
  void to_weights(MatrixOut rows) const;
  // Target i's whitened correlations k; and <k, whitened> for each target.
  Vector whitened_target(const Targets& targets, const Parts& parts, Index i) const;
  void project(const Targets& targets, const Parts& parts, const Vector& whitened,
               double* out) const;

  bool separable() const { return problem.separable() && !state.covariance.long_axis; }
  Vector whitened_residual(Index output) const;

  Index gave_way_;       // the long axis that is dense here, or -1
  Matrix residuals_;     // whitened, if they cannot be had from the weights
  Matrix thetas_;        // by output, as in Conditioned::Solution
  Matrix to_whitened_;   // R^-T from_raw'
  Vector link_weights_;  // with a nugget, d; for a field, d times the signal
  Vector unexplained_;   // of a field's spectrum, by the complete grid
  Matrix
      mean_weights_;  // the rows of z after to_weights(), or R^-T core if the problem is separable
};

}  // namespace krongp
