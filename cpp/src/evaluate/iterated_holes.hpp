// Any number of missing cells, taken out by preconditioned conjugate gradients. There is no
// determinant.
#pragma once

#include "evaluate/holes.hpp"
#include "evaluate/preconditioner.hpp"
#include "support/random.hpp"

namespace krongp {

class IteratedHoles : public Holes {
 public:
  // What may be left along Z, as a squared length in units of one whitened cell's variance. The
  // first keeps any prediction within 1e-4 of its sd. Under the second, no test could tell a draw
  // from an exact one.
  static constexpr double kForMeans = 1e-8, kForDraws = 1e-3;

  using Holes::Holes;

  // Both return the coefficients on F, and throw NumericalError if the iteration does not converge.
  Vector remove(Vector& whitened) const override { return remove(whitened, kForMeans); }
  Vector remove(Vector& whitened, double tolerance) const;
  Vector excess(const Vector& values) const override;

  // Standard normals, split into their part along Z and the rest.
  struct Probe {
    Vector inside, outside;
    Vector errors;  // the first's coefficients on F: a draw of the errors in the missing cells,
                    // given theta
  };
  Probe probe(Random& random) const;

 private:
  bool descend(const Preconditioner& preconditioner, Index steps, double tolerance,
               Vector& whitened, Vector& coefficients) const;

  mutable Lazy<std::shared_ptr<const Preconditioner>> own_;  // made at this point
};

// The probes that a variance is estimated from. An sd is then good to one over the root of twice
// that.
Index probe_count(const Problem& problem);

}  // namespace krongp
