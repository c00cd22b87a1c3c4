#include "sample/ellipsoid.hpp"

namespace krongp {

void Ellipsoid::jump(const Vector& from, double stretch, Random& random, Vector& out) const {
  for (double& z : out) z = stretch * random.normal();
  solve_upper(root.data(), out.size(), out.data());
  for (Index i = 0; i < out.size(); ++i) out[i] += from[i];
}

double Ellipsoid::distance(const Vector& u) const {
  double sum = 0;
  for (Index i = 0; i < u.size(); ++i) {
    double z = 0;
    for (Index j = i; j < u.size(); ++j) z += root(i, j) * (u[j] - centre[j]);
    sum += z * z;
  }
  return sum;
}

Matrix Ellipsoid::covariance() const {
  const Matrix inverse = invert_upper(root);
  return product(inverse, inverse, Transposed::right);
}

bool Ellipsoid::set_covariance(Matrix matrix) {
  if (!factor_upper(matrix.data(), matrix.rows())) return false;
  const Matrix inverse = invert_upper(matrix);
  matrix = product(inverse, inverse, Transposed::right);
  if (!factor_upper(matrix.data(), matrix.rows())) return false;
  root = matrix;
  return true;
}

}  // namespace krongp
