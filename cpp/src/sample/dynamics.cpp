#include "sample/dynamics.hpp"

#include <utility>

#include "linalg/symmetric.hpp"

namespace krongp {
namespace {

// A quarter period makes a normal's draws independent. The widest direction may take longer.
constexpr double kQuarterPeriod = M_PI / 2, kLongestDuration = 5;
// Times the parameters to the power -1/4: half of what suits a normal.
constexpr double kFirstStep = 0.6;
// What was known before counts as this many draws for the warp, and as the second and third, the
// last for each parameter, for the mass.
constexpr double kWarpDoubt = 15, kMassDoubt = 5, kMassDoubtEach = 0.5;
// The degrees of freedom of a region's Student t.
constexpr double kRegionFreedom = 10;

// A power of a symmetric matrix, whose eigenvalues are first kept clear of zero.
Matrix matrix_power(Matrix a, double exponent) {
  constexpr double kLeastShare = 1e-14;
  Vector values = eigen_decompose(a);
  const double least = kLeastShare * values.maxCoeff();
  Matrix scaled = a;
  for (Index i = 0; i < a.rows(); ++i)
    scaled.row(i) *= std::pow(std::max(values[i], least), exponent);
  return product(a, scaled, Transposed::left);
}

Matrix sandwich(const Matrix& outer, const Matrix& inner) {
  return product(product(outer, inner), outer, Transposed::right);
}

// The covariance of the rows, with `before` counting as `doubt` more of them.
Matrix shrunk_covariance(Matrix rows, const Matrix& before, double doubt) {
  const Matrix means = rows.colwise().mean();
  for (Index row = 0; row < rows.rows(); ++row) rows.row(row) -= means;
  return (product(rows, rows, Transposed::left) + doubt * before) / (double(rows.rows()) + doubt);
}

}  // namespace

Dynamics::Dynamics(Index size)
    : warp{Vector::Zero(size), Vector::Ones(size), Vector::Zero(size), Vector::Zero(size)},
      mass(Matrix::Identity(size, size)),
      surrogate(size),
      root_(mass) {}

Dynamics::Dynamics(const std::vector<const Mode*>& modes) : Dynamics(modes[0]->u.size()) {
  const Index size = mass.rows();
  Vector centre = Vector::Zero(size);
  Matrix covariance = Matrix::Zero(size, size);
  weight = 0;
  for (const Mode* mode : modes) weight += mode->share;
  for (const Mode* mode : modes) centre += mode->share / weight * mode->shape.centre;
  for (const Mode* mode : modes) {
    const Matrix offset = mode->shape.centre - centre;
    covariance += mode->share / weight *
                  (mode->shape.covariance() + product(offset, offset, Transposed::right));
  }
  warp = Warp::linear(centre, covariance);
  mass = matrix_power(sandwich(warp.inverse_jacobian(), covariance), 0.5);
  if (!factor_mass()) root_ = mass.setIdentity();
  step = kFirstStep / std::pow(double(size), 0.25);
  duration = kQuarterPeriod;
}

bool Dynamics::factor_mass() {
  root_ = mass;
  return factor_upper(root_.data(), root_.rows());
}

void Dynamics::refit_surrogate(const std::vector<const Probe*>& probes) {
  Matrix points(probes.size(), mass.rows());
  Vector values(points.rows()), x(points.cols());
  for (Index row = 0; row < points.rows(); ++row) {
    warp.from_parameters(probes[row]->u, x);
    as_vector(&points(row, 0), x.size()) = x;
    values[row] = probes[row]->log_prior;
  }
  surrogate = Surrogate::fitted(points, values);
}

// The inverse mass is the geometric mean of the draws' covariance and the inverse of their
// gradients', as in nutpie, which for a normal is exact once there are more draws than
// parameters.
double Dynamics::refit(const std::vector<const Probe*>& probes, const ExplicitPrior* prior) {
  const Index size = mass.rows();
  std::vector<const Probe*> visits;
  for (const Probe* probe : probes) {
    if (probe->gradient.size() > 0) visits.push_back(probe);
  }
  const double count = double(visits.size()), doubt = kMassDoubt + kMassDoubtEach * double(size);
  if (count < kWarpDoubt) {
    if (!prior) refit_surrogate(probes);
    return 1;
  }
  Matrix points(visits.size(), size), gradients(visits.size(), size);
  for (Index row = 0; row < points.rows(); ++row) as_vector(&points(row, 0), size) = visits[row]->u;
  const auto widest = [](const Matrix& covariance, const Matrix& beside) {
    Matrix whitened = sandwich(matrix_power(beside, -0.5), covariance);
    return std::sqrt(eigen_decompose(whitened).maxCoeff());
  };
  const Matrix known = sandwich(warp.jacobian(), product(mass, mass));
  const Matrix seen = shrunk_covariance(points, known, doubt);
  const double surprise = widest(seen, known) * kQuarterPeriod / duration;
  warp = Warp::linear(warp.centre, seen);
  warp.bend(points, count / (count + kWarpDoubt));
  const Matrix expected = sandwich(warp.inverse_jacobian(), known);
  if (!prior) refit_surrogate(probes);
  Vector x(size), gradient(size), work(size);
  for (Index row = 0; row < points.rows(); ++row) {
    warp.from_parameters(visits[row]->u, x);
    complete(visits[row]->u, x, prior, gradient = visits[row]->gradient, work);
    as_vector(&points(row, 0), size) = x, as_vector(&gradients(row, 0), size) = gradient;
  }
  const Matrix of_draws = shrunk_covariance(points, expected, doubt);
  const Matrix of_gradients = shrunk_covariance(gradients, matrix_power(expected, -1), doubt);
  if (!of_draws.allFinite() || !of_gradients.allFinite()) return surprise;
  const Matrix middle = matrix_power(sandwich(matrix_power(of_gradients, 0.5), of_draws), 0.5);
  const Matrix before =
      std::exchange(mass, matrix_power(sandwich(matrix_power(of_gradients, -0.5), middle), 0.5));
  if (!factor_mass()) mass = before, factor_mass();
  duration = std::clamp(kQuarterPeriod * widest(of_draws, product(mass, mass)), kQuarterPeriod,
                        kLongestDuration);
  return surprise;
}

double Dynamics::complete(const Vector& u, const Vector& x, const ExplicitPrior* prior,
                          Vector& gradient, Vector& work) const {
  if (prior) prior->add_gradient(u, gradient);
  warp.pull_back(x, gradient);
  return warp.log_jacobian(x) +
         (prior ? (*prior)(u.data()) : surrogate.evaluate(x, gradient, work));
}

void Dynamics::whiten(Vector& x) const {
  solve_lower(root_.data(), x.size(), x.data());
  solve_upper(root_.data(), x.size(), x.data());
}

void Dynamics::colour(const Vector& z, Vector& out) const {
  apply_along(mass.data(), z.size(), z.size(), z.data(), 1, 1, out.data());
}

double Dynamics::log_volume(const Vector& x) const {
  return warp.log_jacobian(x) + log_det_from_root(root_.data(), x.size());
}

double Dynamics::log_height(const Vector& u, Vector& work) const {
  warp.from_parameters(u, work);
  const double volume = log_volume(work);
  whiten(work);
  return std::log(weight) - volume -
         (kRegionFreedom + double(u.size())) / 2 * std::log1p(work.squaredNorm() / kRegionFreedom);
}

}  // namespace krongp
