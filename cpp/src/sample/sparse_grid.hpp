// Fills a tensor grid of Chebyshev nodes from evaluations at a few of them.
#pragma once

#include <functional>

#include "linalg/dense.hpp"

namespace krongp {

// Sets a column of `values` for each of the nodes at some flat positions; false if it cannot.
using EvaluateNodes = std::function<bool(const Shape& positions, Matrix& values)>;

// Sets `values`, a row for each function over the grid of `nodes`. It interpolates by Newton's
// formula on each axis's nodes in Leja's order, and leaves out the terms that follow terms below
// `tolerance` in the first function (Chkifa, Cohen and Schwab 2014). False if `evaluate` fails.
bool tabulate_sparsely(const Shape& nodes, double tolerance, const EvaluateNodes& evaluate,
                       Matrix& values);

}  // namespace krongp
