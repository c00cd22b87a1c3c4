// The solver for long ranges on an even axis, whose cost does not depend on the range. Its series
// are in the cosine basis, so it serves densities, and no prediction.
#pragma once

#include "solvers/series_solver.hpp"

namespace krongp {

// Infinite if it does not suit the factor.
FactorSolver::Cost cosine_toeplitz_cost(const Correlation& correlation);
std::unique_ptr<const FactorSolver> make_cosine_toeplitz_solver(const Correlation& correlation);

// The sum over some of its series j of diag(w_j) M_j^-1 diag(w_j) between some sorted `levels`,
// where w_j is column j of `weights`. `cosines` has each level's indicator in the series' basis.
Matrix weighted_inverses(const std::vector<std::unique_ptr<Series>>& series, const Shape& levels,
                         const Matrix& cosines, const Matrix& weights);

}  // namespace krongp
