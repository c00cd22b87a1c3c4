// The general matrix product on the register tile.
#pragma once

#include "linalg/simd.hpp"

namespace krongp {

// A row-major matrix, or with `transposed` the transpose of one.
struct Operand {
  const double* data;
  Index stride;
  bool transposed;
};

// out = a b, where a is (rows, depth) and b is (depth, columns), with depth > 0.
void gemm(Operand a, Operand b, Index rows, Index depth, Index columns, double* out, Index stride);

}  // namespace krongp
