// Decompositions of dense symmetric matrices. Unlike Eigen's they can be interrupted.
#pragma once

#include "linalg/dense.hpp"
#include "linalg/triangle.hpp"

namespace krongp {

// The symmetric matrix whose upper half is `upper`, its diagonal multiplied by `diagonal`.
Matrix unpack(const Triangle& upper, double diagonal = 1);

// The upper half of the symmetric `a`.
Triangle pack(const MatrixIn& a);

// F, (n, rank), with F F' = a to rounding, for a positive semidefinite `a`.
Matrix semidefinite_root(const Matrix& a);

// Sets `inverse` to L^-1 and `log_det` to log |a|, for a = L L'. False if there is no such L.
bool inverse_root(const MatrixIn& a, Matrix& inverse, double& log_det);

}  // namespace krongp
