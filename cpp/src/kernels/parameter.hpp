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

  // One with a floor alone is the logarithm of what is above that, and its reciprocal is bounded.
  bool bounded() const { return !std::isinf(ceiling) || floor > 0; }
  double to_unbounded(double value) const {
    return std::log((value - floor) / (std::isinf(ceiling) ? 1 : ceiling - value));
  }
  double to_user(double u) const {
    if (!bounded()) return std::exp(u);
    if (std::isinf(ceiling)) return std::max(floor + std::exp(u), std::nextafter(floor, ceiling));
    return std::clamp(floor + (ceiling - floor) / (1 + std::exp(-u)),
                      std::nextafter(floor, ceiling) + 1e-300, std::nextafter(ceiling, floor));
  }
  // log (d value / d u).
  double log_slope(double u) const {
    return std::isinf(ceiling) ? u : std::log(ceiling - floor) + log_logistic(u);
  }
  // The log density in u of a bounded value that is uniform.
  static double log_logistic(double u) {
    return -std::abs(u) - 2 * std::log1p(std::exp(-std::abs(u)));
  }
  // The derivative of that, or for a value that is not bounded of log_slope().
  double bend(double u) const { return bounded() ? -std::tanh(u / 2) : 1; }
};

struct Parameter {
  enum class Kind { range, shape, share, ratio, nugget };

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
