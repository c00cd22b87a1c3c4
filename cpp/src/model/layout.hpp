// The basis in which one factor's matrices are cheapest to factor.
#pragma once

#include "krongp/options.hpp"
#include "linalg/dense.hpp"

namespace krongp {

// Checks a factor's points and sorts them. If they are evenly spaced, every stationary matrix on
// them is centrosymmetric, and sums and differences of mirrored levels split it in two blocks.
class Layout {
 public:
  explicit Layout(const Factor& factor);

  // Applies the orthogonal change from the user's order to this basis along `axis` of `in`.
  void transform(const double* in, const AxisView& axis, double* out) const;

  bool folded() const { return blocks.size() == 2; }

  Shape order;   // the user's index of each sorted level
  bool even;     // one column, evenly spaced to within the rounding of its own values
  Shape blocks;  // the sizes of the diagonal blocks: sums, then differences
};

}  // namespace krongp
