#include "linalg/small.hpp"

#include <Eigen/Cholesky>

namespace krongp {

const char* instruction_set() { return KRONGP_LEVEL; }

double long_dot(const double* a, const double* b, Index count) {
  return as_vector(a, count).dot(as_vector(b, count));
}

void long_add_scaled(double a, const double* x, double* y, Index count) {
  as_vector(y, count) += a * as_vector(x, count);
}

// By columns, a row-major R is the lower factor R'. The paper's model has matrices of orders one
// and two in its inner loop, and those are written out.
bool factor_upper(double* a, Index n) {
  if (n == 2) {
    const double first = a[0], second = a[3] - a[1] * (a[1] / first);  // a[1]^2 may underflow
    if (!(first > 0 && second > 0)) return false;
    a[0] = std::sqrt(first), a[1] /= a[0], a[2] = 0, a[3] = std::sqrt(second);
    return true;
  }
  Eigen::Map<Eigen::MatrixXd> lower(a, n, n);
  const bool factored = Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>>(lower).info() == Eigen::Success;
  lower.triangularView<Eigen::StrictlyUpper>().setZero();
  return factored && (lower.diagonal().array() > 0).all();  // Eigen lets NaN through.
}

void solve_upper(const double* root, Index n, double* x) {
  if (n == 1) return void(*x /= *root);
  if (n == 2) return void(x[0] = (x[0] - root[1] * (x[1] /= root[3])) / root[0]);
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
