// Matrices e_c' A e_d over pairs of missing cells, without an n x m array.
//
// Cell c stands for e_c, the Kronecker product over the factors k of its row of rows[k], which
// has one row for each of MissingCells::levels.
#pragma once

#include "model/missing_cells.hpp"

namespace krongp {

// A is a Kronecker product, and tables[k] is its k-th part between the levels.
Matrix cell_gram(const MissingCells& missing, const std::vector<Matrix>& tables);

// A = diag(weights).
Matrix weighted_cell_gram(const MissingCells& missing, const std::vector<Matrix>& rows,
                          const Vector& weights);

// A = diag(sides) (the symmetric `middle` along factor k) diag(sides).
Matrix sandwiched_cell_gram(const MissingCells& missing, const std::vector<Matrix>& rows,
                            const Vector& sides, Index k, const Matrix& middle);

}  // namespace krongp
