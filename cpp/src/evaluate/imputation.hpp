// The missing cells given the observed ones, at one parameter vector of a problem that imputes.
#pragma once

#include "evaluate/conditioned.hpp"

namespace krongp {

// Output j's residuals there are means.row(j) plus its sigma times an error(), with theta
// integrated out.
class Imputation {
 public:
  // Throws NumericalError if the model cannot be factored at `u`.
  Imputation(const Problem& observed, const Vector& u);

  Vector error(Random& random) const;

  const Problem problem;
  const Conditioned state;
  Matrix means;
  Vector squares;  // S^2, by output
};

}  // namespace krongp
