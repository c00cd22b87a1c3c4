// Triangular matrices applied along the leading axis of a tensor.
//
// Each function views its input as (n, fibres) and writes (fibres, n), so that the next axis
// leads. After one call for each axis the tensor is back in its own order.
#pragma once

#include <vector>

#include "linalg/projections.hpp"
#include "linalg/triangle.hpp"

namespace krongp {

// The Cholesky factors of a block-diagonal matrix, and other triangles of the same shape.
using BlockCholesky = std::vector<Cholesky>;
using BlockTriangle = std::vector<Triangle>;

// out = (L^-1 in)', in n^2 fibres flops; `out` may be null. With `projections`, returns the sum
// of the result's squares.
double whiten_leading(const BlockCholesky& chol, const double* in, Index fibres, double* out,
                      const Projections* projections = nullptr);

// out = (L in)'.
void color_leading(const Cholesky& chol, const double* in, Index fibres, double* out);

// sums[i] = <in, (H_i + H_i') in> for each of `halves`, and out = in'; `out` may be null.
void quadratic_leading(const std::vector<BlockTriangle>& halves, const double* in, Index fibres,
                       double* out, double* sums);

}  // namespace krongp
