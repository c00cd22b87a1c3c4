// The symmetric eigenproblem.
#pragma once

#include "linalg/dense.hpp"

namespace krongp {

// Overwrites the symmetric `a` with its eigenvectors, one a row, and returns their eigenvalues.
Vector eigen_decompose(Matrix& a);

// The same, but unlike Eigen's solver it can be interrupted, and it finds the small eigenvalues of
// a matrix that is large only in its first corner to their own precision.
Vector graded_eigen_decompose(Matrix& a);

}  // namespace krongp
