#include "sample/start.hpp"

#include "support/session.hpp"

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

Start::Start(const Problem& problem) : located(locate(problem, Goal::sampling)) {
  const Summit& mode = located.summits[0];
  const Index count = mode.u.size();
  Matrix expected = mode.curvature + 0.2 * Matrix::Identity(count, count);
  if (!factor_upper(expected.data(), count)) expected.setIdentity();
  shape = {mode.u, expected};

  Density density(located.problem);
  State state(located.problem);
  state.u = mode.u;
  if (!density.posterior(state) || !std::isfinite(state.log_density() + state.rounding.typical)) {
    throw NumericalError("the posterior cannot be evaluated at its mode; add jitter or a nugget");
  }
  peak = state.log_density();
  ceiling = std::max(0.5, 300 * state.rounding.typical);

  // The expected information is the wrong curvature for data that the model does not fit, so
  // measure the real one, in coordinates where the expected one is the identity.
  const Matrix axes = invert_upper(expected);
  const auto drop = [&](const Vector& z) {
    advance_stage();
    state.u = mode.u + axes * z;
    return admissible(density, state, ceiling) ? peak - state.log_density() : NAN;
  };
  Matrix curvature(count, count);
  Vector gradient(count);
  for (Index i = 0; i < count; ++i) {
    const Vector z = Vector::Unit(count, i);
    const double above = drop(z), below = drop(-z);
    gradient[i] = (below - above) / 2;
    curvature(i, i) = above + below;
    for (Index j = 0; j < i; ++j) {
      const Vector both = (z + Vector::Unit(count, j)) * M_SQRT1_2;
      curvature(i, j) = curvature(j, i) =
          drop(both) + drop(-both) - (curvature(i, i) + curvature(j, j)) / 2;
    }
  }
  if (!curvature.allFinite() || !factor_upper(curvature.data(), count)) return;
  const Ellipsoid measured{mode.u, product(curvature, expected)};
  if (!(measured.covariance().diagonal().maxCoeff() < 25)) return;
  shape = measured;
  solve_lower(curvature.data(), count, gradient.data());
  gradient /= std::max(1.0, gradient.norm());
  solve_upper(shape.root.data(), count, gradient.data());
  shape.centre += gradient;
}

void Start::disperse(Density& density, Random& random, State& state) const {
  for (double stretch = 2; stretch > 0; stretch = stretch > 1e-3 ? 0.7 * stretch : 0) {
    checkpoint();
    shape.jump(located.summits[0].u, stretch, random, state.u);
    const double lowest = peak - 20 - 4 * double(state.u.size());
    if (admissible(density, state, ceiling) && state.log_density() > lowest) return;
  }
  state.u = located.summits[0].u;
  density.posterior(state);
}

}  // namespace krongp
