// Vecchia's approximation to the covariance of the missing cells given the observed ones.
//
// The missing cells are taken from coarse lattices to fine ones, and each is regressed on a few of
// the cells that are observed or come before it. The coarse cells carry what is smooth across a
// large hole, so the steps of conjugate gradients hardly grow with the hole's size or the range.
#pragma once

#include <cstdint>

#include "model/problem.hpp"

namespace krongp {

// Immutable. It serves any parameters near those that it was made at.
class Preconditioner {
 public:
  Preconditioner(const Problem& problem, const double* u);

  // Roughly (F'F)^-1 times `values`, which have a number for each missing cell.
  Vector apply(const Vector& values) const;

 private:
  Shape order_;  // the missing cell at each place
  // Place i's regression on earlier places is entries starts_[i] to starts_[i + 1] of the next two.
  Shape starts_;
  std::vector<std::int32_t> neighbours_;
  std::vector<double> weights_;
  Vector variances_;  // that each regression leaves
};

// The same problem with a preconditioner made at `u`, if it imputes.
Problem preconditioned(Problem problem, const Vector& u);

}  // namespace krongp
