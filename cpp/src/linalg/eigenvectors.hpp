// The symmetric eigenproblem. Unlike Eigen's solver this one can be interrupted.
#pragma once

#include "linalg/dense.hpp"

namespace krongp {

// Overwrites the symmetric `a` with its eigenvectors, one a row, and returns their eigenvalues.
Vector eigen_decompose(Matrix& a);

}  // namespace krongp
