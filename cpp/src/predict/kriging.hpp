// The predictive distribution at one parameter vector, with theta and sigma2 integrated out.
#pragma once

#include "evaluate/conditioned.hpp"
#include "predict/targets.hpp"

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
  };

  // Throws NumericalError if the model cannot be factored at `u`.
  Kriging(const Problem& problem, const Vector& u);

  // The location and scale of the Student t at each target.
  void predict(const Targets& targets, bool noise, Parts& parts, double* location,
               double* scale) const;

  // The best linear predictor at the targets, had y less its trend been `values`.
  void interpolate(const Targets& targets, const Vector& values, Parts& parts, double* out) const;

  const Problem problem;
  const Vector u;
  const Conditioned state;
  Conditioned::Solution fit;
  double squares;  // S^2 plus twice the prior's rate

 private:
  void prepare(const Targets& targets, Parts& parts) const;
  void raw_columns(const Targets& targets, const Parts& parts, MatrixOut out) const;
  void finish_by_rows(const Parts& parts, double* location, double* scale) const;
  void to_scale(double* variance, Index size, double noise) const;
  void add_hole_variance(const Targets& targets, const Parts& parts, double* variance) const;

  Vector weights_;       // sqrt d times the whitened residual
  Vector coefficients_;  // on the raw columns
  Matrix to_whitened_;   // R^-T from_raw'
  Matrix mean_weights_;  // the rows of z times sqrt d, or R^-T core if the problem is separable
};

}  // namespace krongp
