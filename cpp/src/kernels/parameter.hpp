// One entry of the parameter vector.
#pragma once

#include <cmath>
#include <string>

#include "support/check.hpp"

namespace krongp {

// From a positive value in the user's units to the whole real line: the logarithm, or below a
// ceiling the logit. Throughout the core `u` is on that scale, and derivatives are in it.
struct Transform {
  double ceiling = INFINITY;

  double to_unbounded(double value) const {
    return std::log(std::isinf(ceiling) ? value : value / (ceiling - value));
  }
  double to_user(double u) const {
    return std::isinf(ceiling) ? std::exp(u) : ceiling / (1 + std::exp(-u));
  }
  // log (d value / d u).
  double log_slope(double u) const {
    return std::isinf(ceiling) ? u : std::log(to_user(u)) - std::log1p(std::exp(u));
  }
  // Its derivative in u.
  double bend(double u) const { return std::isinf(ceiling) ? 1 : -std::tanh(u / 2); }
};

struct Parameter {
  enum class Kind { range, shape, nugget };

  // A place of 0 is where the model is smoothest, and 1 where it is roughest, within reason.
  double start(double place) const { return smooth_start + place * (rough_start - smooth_start); }

  Kind kind = Kind::range;
  Transform transform = {};
  double lower = 0, upper = 0;  // in u; beyond these the likelihood no longer changes
  double smooth_start = 0, rough_start = 0;
  // The jointly robust prior is on the sum of width * value^power.
  double width = 1, power = 1;

  // Set by Parameters.
  std::string name = {};
  Index factor = -1;  // whose kernel it belongs to; none for the nugget
};

}  // namespace krongp
