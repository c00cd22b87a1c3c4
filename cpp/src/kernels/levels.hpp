// A factor's points, checked and sorted.
#pragma once

#include "krongp/options.hpp"
#include "linalg/dense.hpp"

namespace krongp {

struct Levels {
  // A level may repeat only if the model has noise.
  Levels(const Factor& factor, bool may_repeat);

  Shape order;  // the user's index of each sorted level
  Shape first;  // for each of the user's levels, the first that is equal to it
  bool sorted;  // whether the user's order is that one
  bool even;    // one column, evenly spaced to within the rounding of its own values
};

}  // namespace krongp
