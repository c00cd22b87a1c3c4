// The determinant of the information where its entries nearly cancel, as they do at long ranges.
#pragma once

#include "model/prior.hpp"

namespace krongp {

struct Determinant {
  double log = -INFINITY;
  double rounding = INFINITY;  // of log / 2
};

// The information is the Gram matrix of the identity and the whitened derivatives of Sigma, each
// projected off the mean and the holes. As all ranges grow, one combination of them tends to zero.
// This orthogonalises the matrices themselves, so that only the length of that combination has to
// stand above rounding, and not its square. It costs several ordinary evaluations.
Determinant stable_information(const Problem& problem, const double* u, Information kind);

// Whether that is worth trying: it takes dense matrices, and slopes that are good to their last
// digits.
bool has_stable_information(const Problem& problem);

}  // namespace krongp
