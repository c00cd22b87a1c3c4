// One factor's W, with W Sigma_k W' diagonal, as an operator on the user's order of levels.
#pragma once

#include <memory>

#include "linalg/cosine.hpp"

namespace krongp {

// Immutable. Each product is along one axis of `in`.
class Whitener {
 public:
  virtual ~Whitener() = default;

  virtual void whiten(const double* in, const AxisView& axis, double* out) const = 0;   // W
  virtual void adjoint(const double* in, const AxisView& axis, double* out) const = 0;  // W'
  // The derivative in parameter i, whitened, if the whitener was made with its slopes.
  virtual void slope(Index i, const double* in, const AxisView& axis, double* out) const = 0;

  // The columns of W at some levels, a row each.
  virtual Matrix columns(const Shape& levels) const = 0;
  // The diagonal of W'W, which without a nugget is that of Sigma_k^-1.
  virtual Vector inverse_diagonal() const = 0;

  // W, or slope i, times each row of `rows`.
  Matrix whitened_rows(const Matrix& rows) const;
  Matrix slope_rows(Index i, const Matrix& rows) const;
};

// For an axis that is whitened elsewhere.
std::unique_ptr<const Whitener> identity_whitener(Index size);
// An orthogonal one, without slopes, which refers to `transform`.
std::unique_ptr<const Whitener> cosine_whitener(const CosineTransform& transform);
std::unique_ptr<const Whitener> matrix_whitener(Matrix w, std::vector<Matrix> slopes = {});

}  // namespace krongp
