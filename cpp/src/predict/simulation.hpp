// Joint draws of the process on a grid.
#pragma once

#include "predict/factor_root.hpp"
#include "predict/kriging.hpp"
#include "support/random.hpp"

namespace krongp {

// Conditional draws by Matheron's rule: draw the unconditional process on the old and new levels
// together, and add the kriged difference between the data and that draw.
class ConditionalSimulator {
 public:
  ConditionalSimulator(const Kriging& kriging, const Targets& grid);

  // Sets the (targets, outputs) `out`.
  void draw(Random& random, bool noise, Kriging::Parts& parts, double* out) const;

 private:
  // One draw of the kriging error, for a unit sigma2.
  Vector error(Random& random, bool noise, Kriging::Parts& parts) const;

  const Kriging& kriging_;
  const Targets& grid_;
  GridRoot root_;
  std::vector<Matrix> interpolations_;  // for a field, in its place
  Matrix mean_;
  Matrix
      loadings_;  // each output's error as a mixture of independent ones, times the root of its S^2
};

}  // namespace krongp
