#include "evaluate/imputation.hpp"

#include "evaluate/switching.hpp"

namespace krongp {

Imputation::Imputation(const Problem& observed, const Vector& u)
    : problem(quickest_at(observed, u)), state(problem, u.data(), Detail::values) {
  state.require_valid();
  const Outputs* outputs = problem.outputs.get();
  const Conditioned::Solutions fits = state.solve_rows(
      outputs ? outputs->residuals : Matrix(problem.response->residual.transpose()));
  means = -fits.holes, squares = row_squares(fits.residuals);
  for (Index j = 0; j < squares.size(); ++j) {
    const double within = outputs ? outputs->within[j] : problem.response->within;
    if (within > 0) squares[j] += within / state.covariance.tau;
  }
}

Vector Imputation::error(Random& random) const {
  Vector theta = standard_normals(state.root.rows(), random),
         errors = state.iterated_holes().probe(random).errors;
  solve_upper(state.root.data(), theta.size(), theta.data());
  for (Index j = 0; j < theta.size(); ++j)
    add_scaled(theta[j], &state.overlap(j, 0), errors.data(), errors.size());
  return errors;
}

}  // namespace krongp
