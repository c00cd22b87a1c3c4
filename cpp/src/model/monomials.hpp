// The monomial columns of X.
#pragma once

#include "model/design.hpp"

namespace krongp {

// The user's monomials, rewritten in coordinates that are scaled, and centred wherever that
// leaves their span unchanged. A quadratic in time stamps then loses no digits.
class Monomials {
 public:
  enum class Form { rewritten, as_given };

  Monomials(const Design& design, const ModelOptions& options, Form form = Form::rewritten);

  Index size() const { return Index(powers_.size()); }

  bool starts_with_constant() const;

  // Factor k's share of each rewritten monomial at `count` of its points, (size, count).
  Matrix parts(Index k, const double* points, Index count) const;

  // Rewritten monomial j at a point of all the factors, or its derivative in one column.
  double at(Index j, const double* point, Index column = -1) const;

  // T, (size, size), for which the rewritten columns are X T; its inverse; and log |det T|.
  Matrix change() const { return expand(false); }
  Matrix inverse_change() const { return expand(true); }
  double log_det_change() const;

 private:
  Matrix expand(bool inverse) const;
  double scaled(Index column, double value) const;

  std::vector<std::vector<int>> powers_;
  Shape first_column_;  // of each factor, then the total
  std::vector<double> centres_, units_;
  std::vector<double>
      meridians_;  // for a longitude on the sphere, the middle of the design's; else NaN
};

}  // namespace krongp
