#include "linalg/small.hpp"

#include <Eigen/Cholesky>

namespace krongp {

double long_dot(const double* a, const double* b, Index count) {
  return as_vector(a, count).dot(as_vector(b, count));
}

void long_add_scaled(double a, const double* x, double* y, Index count) {
  as_vector(y, count) += a * as_vector(x, count);
}

// By columns, a row-major R is the lower factor R'.
bool factor_upper(double* a, Index n) {
  Eigen::Map<Eigen::MatrixXd> lower(a, n, n);
  const bool factored = Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>>(lower).info() == Eigen::Success;
  lower.triangularView<Eigen::StrictlyUpper>().setZero();
  return factored && (lower.diagonal().array() > 0).all();  // Eigen lets NaN through.
}

void solve_upper(const double* root, Index n, double* x) {
  if (n == 1) return void(*x /= *root);
  Eigen::Map<const Eigen::MatrixXd>(root, n, n)
      .transpose()
      .triangularView<Eigen::Upper>()
      .solveInPlace(as_vector(x, n));
}

void solve_lower(const double* root, Index n, double* x) {
  Eigen::Map<const Eigen::MatrixXd>(root, n, n)
      .triangularView<Eigen::Lower>()
      .solveInPlace(as_vector(x, n));
}

}  // namespace krongp
