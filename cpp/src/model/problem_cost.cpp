// Problem: what its evaluations cost.
#include "model/problem.hpp"

namespace krongp {

double Problem::cost() const {
  if (imputes()) return double(mean->size() + width()) * solve_cost();
  if (!outputs) return shared_cost();
  // Each output is whitened, and then loses its mean and its holes.
  double pass = 4 * double(mean->size());
  for (const auto& solver : design->solvers) pass += 2 * solver->cost().per_cell;
  return shared_cost() +
         double(outputs->size()) * pass * double(design->size) * (missing->size() > 0 ? 5 : 1);
}

double Problem::shared_cost() const {
  const bool repeats = hole_path == HolePath::repeated;
  const double n = double(design->size),
               m = double(repeats ? missing->repeated->pattern.size() : missing->size());
  const double pass = pass_cost();
  double matrices = 0;
  for (const auto& solver : design->solvers) matrices += solver->cost().factoring;
  // Fitted to timings: eigenvectors and their passes over a Cholesky factor and its passes; the
  // same for explicit whiteners; and the filling of the missing cells' matrices, as if there were
  // this many more of them.
  constexpr double kSpectral = 5, kRotating = 3, kExplicit = 4, kFillCells = 100;
  const double count = double(parameters->size()), each = count / double(parameters->xi_size());
  constexpr double kFieldFlops = 150;  // for each cell and parameter
  if (design->field) matrices = kFieldFlops * n * count / (kExplicit + kSpectral);
  if (design->field && missing->size() == 0)
    return kFieldFlops * n * (count + double(mean->size()));
  const bool spectral = has_nugget() || design->field;
  if (repeats) {
    return (kExplicit + spectral * kSpectral) * matrices +
           kExplicit * pass * double(mean->size() + 1) * count +
           m * m * (m + kFillCells) * (count + 3) *
               double(spectral ? missing->repeated->copies() : 1);
  }
  if (complete() && (!has_nugget() || design->rank() == 1)) return each * matrices + pass;
  if (long_factor >= 0) {
    // A missing cell's column is worked on this many levels about it.
    constexpr double kWindow = 300, kPasses = 4;
    const double length = double(design->shape[long_factor]),
                 series = has_nugget() ? n / length : 1;
    const double columns = double(mean->size() + 1) + m * std::min(1.0, kWindow / length);
    return matrices + series * design->solvers[long_factor]->cost().factoring +
           kPasses * pass * columns * count + m * m * m;
  }
  if (complete()) return kSpectral * matrices + kRotating * pass * double(mean->size());
  const double columns = double(mean->size() + 1) + (spectral ? m / 2 : 0);
  return (kExplicit + spectral * kSpectral) * matrices + kExplicit * pass * columns +
         m * m * (m + kFillCells) * (count + 3);
}

double Problem::pass_cost() const {
  double each = 0;
  for (const auto& solver : design->solvers) each += solver->cost().per_cell;
  return double(design->size) * each;
}

double Problem::solve_cost() const {
  // A step whitens, takes the adjoint, passes over the grid a few times, and is preconditioned.
  constexpr double kSteps = 20, kWhitening = 4, kCellFlops = 300, kHoleFlops = 2000;
  return kSteps * (kWhitening * pass_cost() + kCellFlops * double(design->size) +
                   kHoleFlops * double(missing->size()));
}

double Problem::repeated_information_cost() const {
  constexpr double kPasses = 4;  // for each parameter and hole of the pattern
  if (hole_path != HolePath::repeated || !(has_nugget() || design->field)) return 0;
  const double m = double(missing->repeated->pattern.size());
  return kPasses * m * double(parameters->size()) * (pass_cost() + m * double(missing->size()));
}

// A factor's inverse and its contraction cost about as much as two of its slopes.
double Problem::gradient_cost() const {
  const double each = double(parameters->xi_size()) / double(design->rank());
  if (design->field || hole_path != HolePath::factored) return cost();
  if (long_factor >= 0) return cost() + (cost() - shared_cost()) * 2 * double(parameters->size());
  return shared_cost() * std::min(1.0, 2 / each) + 2 * (cost() - shared_cost());
}

}  // namespace krongp
