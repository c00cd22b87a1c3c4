// Approximations to the covariance of the missing cells given the observed ones, (F'F)^-1.
#pragma once

#include "model/problem.hpp"

namespace krongp {

// Immutable. It serves any parameters near those that it was made at.
class Preconditioner {
 public:
  Preconditioner(const Problem& problem, const double* u)
      : point_(as_vector(u, problem.parameters->size())) {}
  virtual ~Preconditioner() = default;
  // `values` has a number for each missing cell.
  virtual Vector apply(const Vector& values) const = 0;

  // Whether one made at `u` would be much the same.
  bool made_near(const Vector& u) const {
    constexpr double kNear = 0.5;
    return (u - point_).cwiseAbs().maxCoeff() < kNear;
  }

 private:
  Vector point_;
};

// The first serves any problem. The second returns null where it would not suit.
std::shared_ptr<const Preconditioner> make_vecchia(const Problem& problem, const double* u);
std::shared_ptr<const Preconditioner> make_dissection(const Problem& problem, const double* u);

inline std::shared_ptr<const Preconditioner> make_preconditioner(const Problem& problem,
                                                                 const double* u) {
  const auto direct = make_dissection(problem, u);
  return direct ? direct : make_vecchia(problem, u);
}

// The same problem with a preconditioner made at `u`, if it imputes.
inline Problem preconditioned(Problem problem, const Vector& u) {
  if (problem.imputes()) problem.preconditioner = make_preconditioner(problem, u.data());
  return problem;
}

}  // namespace krongp
