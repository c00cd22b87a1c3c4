// The candidates' weights and the width of their intervals, from their errors on the folds.
#pragma once

#include "ensemble/trial.hpp"

namespace krongp {

// Adds up members' predictions. Their errors are much alike, so their sds add; and where they
// disagree, that adds to the variance.
class Blend {
 public:
  // `weights` has one for each output.
  void add(const Vector& weights, const MatrixIn& mean, const MatrixIn& sd);
  const Matrix& mean() const { return mean_; }
  Matrix sd() const;

 private:
  Vector weights_;
  Matrix mean_, sds_, squares_;
};

// An error over its blended sd follows a Student t with this freedom, and each output's stretch as
// its scale.
struct Calibration {
  double freedom;
  Vector stretches;
  double stretch;  // for an output that was not scored
};

struct Stack {
  // `observed` has the folds' cells in turn, as the trials' predictions do.
  Stack(const std::vector<Trial>& trials, const std::vector<Fold>& folds, const Matrix& observed);

  Vector weights;
  // The outputs that do far better with weights of their own, and a row of those for each.
  Shape apart;
  Matrix own_weights;
  Calibration calibration;
  // Each fold's locations and scales, with the weights and the calibration that the others give.
  Matrix mean, scale;
};

}  // namespace krongp
