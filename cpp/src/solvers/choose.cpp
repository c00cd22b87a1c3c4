// Where solvers are chosen.
#include "solvers/block_solver.hpp"

namespace krongp {

// Each is defined in its own file, and returns null for a factor that does not suit it.
using MakeSolver = std::unique_ptr<const FactorSolver>(const Correlation&);
MakeSolver make_small_solver, make_mirrored_solver;

std::unique_ptr<const FactorSolver> choose_solver(const Correlation& correlation) {
  if (auto solver = make_small_solver(correlation)) return solver;
  if (auto solver = make_mirrored_solver(correlation)) return solver;
  return make_dense_solver(correlation);
}

}  // namespace krongp
