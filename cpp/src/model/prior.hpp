// The priors pi(xi) / sigma2^a of (2.4).
#pragma once

#include "model/problem.hpp"

namespace krongp {

// Which Fisher information a prior is built on: none, I_J of (2.10), or I_R of (2.7).
enum class Information { none, full, restricted };

Information information_for(Prior prior);

// n - q + 2 (a - 1): the degrees of freedom of sigma2 given xi, and of predictions.
double posterior_freedom(const Problem& problem);

// The log density, in u, of a prior that needs no information matrix.
class ExplicitPrior {
 public:
  explicit ExplicitPrior(const Problem& problem);
  double operator()(const double* u) const;
  void add_gradient(const Vector& u, Vector& gradient) const;

 private:
  std::shared_ptr<const Parameters> parameters_;
  bool robust_;
  Vector weights_;
  double rate_ = 0;
};

}  // namespace krongp
