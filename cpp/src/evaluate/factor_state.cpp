#include "evaluate/factor_state.hpp"

#include "support/session.hpp"

namespace krongp {

FactorState::FactorState(const FactorSolver& solver, bool noisy, Index c)
    : point(solver.correlation.parameters() + noisy),
      factored(noisy ? solver.make_noisy_factorization() : solver.make_factorization()) {
  const Index n = solver.correlation.size(), p = Index(point.size());
  z.resize(c, n);
  t.resize(c, c);
  moved.resize(p * c, n);
  single.resize(p, c * c);
  paired.resize(p * p, c * c);
}

bool FactorState::compute(const Matrix& basis, const double* u, Perturbation added,
                          bool with_slopes) {
  const Index n = z.cols(), c = z.rows(), p = Index(point.size());
  valid = false;
  if (!factored->factor(u, added, with_slopes)) return false;
  sensitivity = factored->whiten_rows(basis.data(), c, z.data());
  orthonormalize(z.data(), c, n, t.data());

  for (Index i = 0; with_slopes && i < p; ++i) {
    if (n * c * p > 1000) checkpoint();
    double* own = moved.data() + i * c * n;
    for (Index a = 0; a < c; ++a) factored->apply_slope(i, z.data() + a * n, own + a * n);
    apply_along(z.data(), c, n, own, c, 1, single.data() + i * c * c);
    for (Index j = 0; j <= i; ++j) {
      apply_along(moved.data() + j * c * n, c, n, own, c, 1, paired.data() + (i * p + j) * c * c);
    }
  }
  std::copy_n(u, p, point.begin());
  has_slopes = with_slopes;
  return valid = true;
}

}  // namespace krongp
