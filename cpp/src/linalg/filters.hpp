// Weighted sums of neighbouring rows, for rows of one number or of whole vectors.
#pragma once

#include "support/check.hpp"

namespace krongp {

// out[i] = the sum over k < taps of weights[k] in[i + k stride], for i < count.
void filter(const double* weights, Index taps, const double* in, Index stride, Index count,
            double* out);

// Adds weights[k] times `row` to row k of `rows`, for k < count.
void add_outer(const double* weights, Index count, const double* row, Index lanes, double* rows);

}  // namespace krongp
