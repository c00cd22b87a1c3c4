// A Cartesian product of factors, and the cells of it that were not observed.
#pragma once

#include "solvers/factor_solver.hpp"

namespace krongp {

struct Design {
  explicit Design(std::vector<Factor> given);

  Index rank() const { return Index(factors.size()); }
  std::vector<Factor> description() const;

  std::vector<Correlation> factors;
  std::vector<std::unique_ptr<const FactorSolver>> solvers;
  Shape shape;
  Index size = 1;  // n
  Index columns = 0;
};

struct MissingCells {
  // Finds the NaN cells of `y`.
  MissingCells(const Design& design, View y);

  Index size() const { return Index(cells.size()); }

  Shape cells;                // flat positions, ascending
  std::vector<Shape> levels;  // for each factor, the levels that have a missing cell, ascending
  std::vector<Shape> slots;   // for each factor and cell, the cell's place in `levels`
};

}  // namespace krongp
