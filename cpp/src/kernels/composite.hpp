// Every kernel that is more than one plain family: sums, products, periods and estimated alphas.
#pragma once

#include "kernels/correlation_function.hpp"

namespace krongp {

// Its parameters are the families' ranges, then their estimated alphas, then the sums' shares.
std::unique_ptr<const CorrelationFunction> make_composite(const Factor& factor,
                                                          const std::vector<Distance>& distances);

}  // namespace krongp
