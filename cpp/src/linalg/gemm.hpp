// The matrix product. A large one runs on the session's threads and can be interrupted.
#pragma once

#include "support/check.hpp"

namespace krongp {

// A row-major matrix with rows `stride` apart, or the transpose of one.
struct Operand {
  const double* data;
  Index stride;
  bool transposed = false;
};

enum class Entries {
  all,
  upper,  // those on and above the diagonal; some below it are written too
};

// out = a b, with `a` of shape (rows, depth) and `b` of shape (depth, columns).
void gemm(Operand a, Operand b, Index rows, Index depth, Index columns, double* out, Index stride,
          Entries wanted = Entries::all);

// Adds <rows[i], rows[j]> to out[i * stride + j] for j <= i < count.
void add_inner_products(const double* const* rows, Index count, Index length, double* out,
                        Index stride);

}  // namespace krongp
