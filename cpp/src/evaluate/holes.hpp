// Missing cells, as indicator columns of X.
//
// With E the indicators and F = S E their whitened columns, let the columns of Z be an orthonormal
// basis of F's span. Whitened vectors less their part along Z have the inner products of the
// observed cells alone. Neither F nor Z is ever stored.
#pragma once

#include "evaluate/covariance.hpp"

namespace krongp {

class Holes {
 public:
  explicit Holes(const Covariance& covariance)
      : missing(*covariance.problem.missing), covariance_(covariance) {}
  virtual ~Holes() = default;

  Index size() const { return missing.size(); }

  // Removes the part along Z, and returns size() numbers that are linear in that part.
  virtual Vector remove(Vector& whitened) const = 0;
  // The c for which F c is the part of S values along Z. Values of mean zero, less c in the missing
  // cells, are at their best predictions there.
  virtual Vector excess(const Vector& values) const = 0;

  const MissingCells& missing;
  bool valid = true;
  double log_det = 0, rounding = 0;  // of F'F

 protected:
  const Covariance& covariance_;
};

// The indicators' share of the information.
struct HoleTerms {
  explicit HoleTerms(Index count)
      : removed(Vector::Zero(count)), change(Matrix::Zero(count, count)) {}

  Vector removed;  // tr H_i, where H_i = Z' C_i Z
  Matrix change;   // <H_i, H_j> - 2 <C_i Z, C_j Z>, for j <= i
};

// Those that factor F'F, and so give exact densities.
class ExactHoles : public Holes {
 public:
  using Holes::Holes;

  virtual Vector gather(Vector whitened) const = 0;              // Z' whitened
  virtual Vector scatter(const Vector& coefficients) const = 0;  // Z coefficients
  // Returns the coefficients on Z.
  Vector remove(Vector& whitened) const final;

  virtual HoleTerms information_terms() const = 0;
  virtual Vector traces() const = 0;  // `removed` alone, in a small part of the time

 protected:
  // Of a factored F'F = L L', from L^-1.
  static double rounding_of(const Matrix& gram, const Matrix& inverse);
};

// Those of the covariance's problem, on its path.
std::unique_ptr<const Holes> make_holes(const Covariance& covariance);

}  // namespace krongp
