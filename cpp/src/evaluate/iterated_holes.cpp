#include "evaluate/iterated_holes.hpp"

#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {

// Least squares on F, with the gradient taken afresh from the residual at each step, so that
// rounding cannot pass for convergence.
bool IteratedHoles::descend(const Preconditioner& preconditioner, Index steps, double tolerance,
                            Vector& whitened, Vector& coefficients) const {
  const Index n = whitened.size(), m = size();
  const double floor = kRoundoff * kRoundoff * whitened.squaredNorm();
  Vector gradient(m), direction = Vector::Zero(m), grid = Vector::Zero(n);
  // The longest step so far tells how much the preconditioner may understate what is left.
  double previous = INFINITY, longest = 1;
  for (Index step = 0; step < steps; ++step) {
    checkpoint();
    const Vector pull = covariance_.adjoint(whitened);
    for (Index c = 0; c < m; ++c) gradient[c] = pull[missing.cells[c]];
    const Vector descent = preconditioner.apply(gradient);
    const double size = gradient.dot(descent);
    if (size * longest <= floor + tolerance * whitened.squaredNorm() / double(n - m)) return true;
    direction = descent + size / previous * direction;
    for (Index c = 0; c < m; ++c) grid[missing.cells[c]] = direction[c];
    const Vector change = covariance_.whiten(grid);
    const double length = gradient.dot(direction) / change.squaredNorm();
    if (!std::isfinite(length)) return false;
    whitened -= length * change, coefficients += length * direction;
    previous = size, longest = std::max(longest, length);
  }
  return false;
}

Vector IteratedHoles::remove(Vector& whitened, double tolerance) const {
  // After the first number of steps, a preconditioner from a far point is to blame. The second is
  // hundreds of times the usual.
  constexpr Index kBorrowedSteps = 150, kMostSteps = 3000;
  const Problem& problem = covariance_.problem;
  const Preconditioner* given = problem.preconditioner.get();
  const bool near = given && given->made_near(covariance_.point);
  Vector coefficients = Vector::Zero(size());
  if (given && !near && descend(*given, kBorrowedSteps, tolerance, whitened, coefficients))
    return coefficients;
  const Preconditioner& own =
      near ? *given
           : *own_.get([&] { return make_preconditioner(problem, covariance_.point.data()); });
  if (descend(own, kMostSteps, tolerance, whitened, coefficients)) return coefficients;
  throw NumericalError(
      text("conjugate gradients did not converge on the ", size(), " missing cells in ", kMostSteps,
           " steps, since the kernel is too smooth at this xi for holes so large; "
           "use a nugget, or a rougher kernel or an estimated alpha",
           size() <= Index(kMaxMissingCells) ? ", or pass missing=\"exact\"" : ""));
}

Vector IteratedHoles::excess(const Vector& values) const {
  Vector whitened = covariance_.whiten(values);
  return remove(whitened);
}

IteratedHoles::Probe IteratedHoles::probe(Random& random) const {
  Probe out;
  out.inside = out.outside =
      covariance_.rotate_noise(standard_normals(covariance_.design.size, random));
  out.errors = remove(out.outside, kForDraws);
  out.inside -= out.outside;
  return out;
}

Index probe_count(const Problem& problem) {
  constexpr double kBudget = 6e11, kFewest = 400,
                   kMost = 2000;  // The first is flops: a few seconds.
  return Index(std::clamp(kBudget / problem.solve_cost(), kFewest, kMost));
}

}  // namespace krongp
