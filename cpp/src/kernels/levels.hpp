// A factor's points, checked and sorted.
#pragma once

#include "krongp/options.hpp"
#include "linalg/dense.hpp"

namespace krongp {

struct Levels {
  explicit Levels(const Factor& factor);

  Shape order;  // the user's index of each sorted level
  bool even;    // one column, evenly spaced to within the rounding of its own values
};

}  // namespace krongp
