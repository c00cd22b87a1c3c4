// A Cartesian product of factors.
#pragma once

#include "kernels/field.hpp"
#include "model/observations.hpp"
#include "solvers/factor_solver.hpp"
#include "support/lazy.hpp"

namespace krongp {

struct Design {
  // `scales` is empty, or has each factor's, as Correlation takes them.
  // Levels may repeat. A `noisy` design has a structured solver on its longest axis at most.
  explicit Design(std::vector<Factor> given, bool noisy = false,
                  const std::vector<Vector>& scales = {}, Solver wanted = Solver::automatic);
  Design(const Observations& observations, bool noisy, Solver wanted);

  Index rank() const { return Index(factors.size()); }
  std::vector<Factor> description() const;
  Vector in_bases(Vector values) const;  // of the solvers
  Matrix box() const;                    // the least and the greatest value of each column

  std::vector<Correlation> factors;
  std::unique_ptr<const Field> field;  // unless null, Sigma is this and no Kronecker product
  std::vector<std::unique_ptr<const FactorSolver>> solvers;
  Shape shape;
  Index size = 1;  // n
  Index columns = 0;
  Index long_factor = -1;  // the longest that has a structured solver, if any has
  mutable Lazy<std::shared_ptr<const Design>> dense;   // the same with none
  mutable Lazy<std::shared_ptr<const Design>> cosine;  // the same with that one in the cosine basis
};

}  // namespace krongp
