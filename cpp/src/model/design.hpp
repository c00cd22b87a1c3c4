// A Cartesian product of factors, and the cells of it that were not observed.
#pragma once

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
  Matrix box() const;  // the least and the greatest value of each column

  std::vector<Correlation> factors;
  std::vector<std::unique_ptr<const FactorSolver>> solvers;
  Shape shape;
  Index size = 1;  // n
  Index columns = 0;
  Index long_factor = -1;  // the longest that has a structured solver, if any has
  mutable Lazy<std::shared_ptr<const Design>> dense;  // the same with none
  mutable Lazy<std::shared_ptr<const Design>> cosine;  // the same with that one in the cosine basis
};

struct MissingCells {
  MissingCells() = default;
  MissingCells(const Design& design, const Observations& observations);

  Index size() const { return Index(cells.size()); }

  Shape cells;                // flat positions, ascending
  std::vector<Shape> levels;  // for each factor, the levels that have a missing cell, ascending
  std::vector<Shape> slots;   // for each factor and cell, the cell's place in `levels`
  mutable Lazy<Matrix> cosines;  // their levels of a long axis, in its cosine basis
};

}  // namespace krongp
