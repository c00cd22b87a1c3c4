// Where solvers are chosen.
#include "solvers/block_solver.hpp"
#include "solvers/series_solver.hpp"

namespace krongp {

// Each is defined in its own file, and returns null for a factor that does not suit it.
using MakeSolver = std::unique_ptr<const FactorSolver>(const Correlation&);
MakeSolver make_small_solver, make_mirrored_solver, make_state_space_solver, make_toeplitz_solver,
    make_banded_solver;

std::unique_ptr<const FactorSolver> make_structured_solver(const Correlation& correlation) {
  if (correlation.factor.columns > 1) return nullptr;
  if (auto solver = make_state_space_solver(correlation)) return solver;
  if (auto solver = make_toeplitz_solver(correlation)) return solver;
  return make_banded_solver(correlation);
}

std::unique_ptr<const FactorSolver> choose_solver(const Correlation& correlation, Solver wanted,
                                                  double series) {
  // The levels from which a structured solver is the faster, if its cost does not grow with the
  // range and if it does; and the squared levels that repay each further series.
  constexpr double kLeastLevels = 200, kLeastSlowingLevels = 1500, kSquarePerSeries = 5000;
  const double n = double(correlation.size());
  if (wanted == Solver::structured || (wanted == Solver::automatic && n >= kLeastLevels)) {
    auto solver = make_structured_solver(correlation);
    if (solver && (wanted == Solver::structured || n > kMaxLevels ||
                   (n * n >= kSquarePerSeries * series &&
                    (!solver->slows_with_range() || n >= kLeastSlowingLevels))))
      return solver;
  }
  if (n > kMaxLevels) {
    const char* cure =
        wanted != Solver::automatic && make_structured_solver(correlation)
            ? "leave the solver automatic, and with a nugget give no more than one axis that many"
        : correlation.weighted() ? "with weights or repeats it takes a kernel that dies out"
                                 : "thin it, space it evenly, or use a kernel that dies out";
    throw InputError(text("axis ", correlation.factor.name, " has ", correlation.size(),
                          " levels but the limit is ", kMaxLevels,
                          ", since its matrix is dense here; ", cure,
                          ". Matern(0.5), Matern(1.5) and Matern(2.5) lift the limit at any range, "
                          "and PowerExponential and Spherical at short ones"));
  }
  if (auto solver = make_small_solver(correlation)) return solver;
  if (auto solver = make_mirrored_solver(correlation)) return solver;
  return make_dense_solver(correlation);
}

}  // namespace krongp
