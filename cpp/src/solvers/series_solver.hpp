// What the structured solvers share: a Series behind the solver seam.
#pragma once

#include "solvers/series.hpp"

namespace krongp {

class SeriesSolver : public FactorSolver {
 public:
  using FactorSolver::FactorSolver;

  bool structured() const final { return true; }
  bool takes_nugget() const final { return true; }
  std::unique_ptr<Factorization> make_factorization() const final;
  std::unique_ptr<Factorization> make_noisy_factorization() const final;
  std::unique_ptr<const Whitener> make_whitener(std::unique_ptr<Factorization> factored,
                                                bool with_slopes) const final;
};

// The structured solver that suits a factor, or null if there is none.
std::unique_ptr<const FactorSolver> make_structured_solver(const Correlation& correlation);

}  // namespace krongp
