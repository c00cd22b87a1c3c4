#include "evaluate/factored_holes.hpp"
#include "evaluate/iterated_holes.hpp"
#include "evaluate/repeated_holes.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {

Vector ExactHoles::remove(Vector& whitened) const {
  Vector coefficients = Vector::Zero(size());
  // Each pass removes the rounding of the last, until what it leaves is below that of the rest.
  constexpr int kMaxPasses = 12;
  constexpr double kLeftOver = 1e-10;  // as a share of the vector, and no matter to any density
  for (int pass = 1; size() > 0 && pass <= kMaxPasses; ++pass) {
    checkpoint();
    const Vector part = gather(whitened);
    whitened -= scatter(part);
    coefficients += part;
    if (pass > 1 && !(rounding * part.norm() > kLeftOver * whitened.norm())) break;
  }
  return coefficients;
}

double ExactHoles::rounding_of(const Matrix& gram, const Matrix& inverse) {
  Vector squares = Vector::Zero(gram.rows());
  for (Index c = 0; c < gram.rows(); ++c)
    squares.head(c + 1) += as_vector(&inverse(c, 0), c + 1).cwiseAbs2();
  return std::numeric_limits<double>::epsilon() * squares.dot(gram.diagonal());
}

std::unique_ptr<const Holes> make_holes(const Covariance& covariance) {
  const HolePath path = covariance.problem.hole_path;
  if (path == HolePath::repeated) return std::make_unique<RepeatedHoles>(covariance);
  if (path == HolePath::iterated) return std::make_unique<IteratedHoles>(covariance);
  return std::make_unique<FactoredHoles>(covariance);
}

}  // namespace krongp
