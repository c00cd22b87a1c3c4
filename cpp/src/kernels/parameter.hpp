// One entry of the parameter vector.
#pragma once

#include <algorithm>
#include <cmath>
#include <string>

#include "support/check.hpp"

namespace krongp {

// From a positive value in the user's units to the whole real line: the logarithm, or between a
// floor and a ceiling the logit. Throughout the core `u` is on that scale, and derivatives are in
// it.
struct Transform {
  double ceiling = INFINITY, floor = 0;

  bool bounded() const { return !std::isinf(ceiling); }
  double to_unbounded(double value) const {
    return std::log(bounded() ? (value - floor) / (ceiling - value) : value);
  }
  double to_user(double u) const {
    if (!bounded()) return std::exp(u);
    return std::clamp(floor + (ceiling - floor) / (1 + std::exp(-u)),
                      std::nextafter(floor, ceiling) + 1e-300, std::nextafter(ceiling, floor));
  }
  // log (d value / d u).
  double log_slope(double u) const {
    return bounded()
               ? std::log(ceiling - floor) - std::abs(u) - 2 * std::log1p(std::exp(-std::abs(u)))
               : u;
  }
  // Its derivative in u.
  double bend(double u) const { return bounded() ? -std::tanh(u / 2) : 1; }
};

struct Parameter {
  enum class Kind { range, shape, share, nugget };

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
