// Made-up rounding errors, with which the effect of the real ones is measured.
#pragma once

#include <limits>

#include "support/check.hpp"
#include "support/random.hpp"

namespace krongp {

// The largest relative error of one rounding.
constexpr double kRoundoff = std::numeric_limits<double>::epsilon() / 2;

// Errors that are uniform up to three times a given size. That is enough to outweigh the real
// ones, so that it also shows up a bias that they cause.
class Dither {
 public:
  Dither(std::uint64_t seed, std::uint64_t stream) : random_(seed, stream) {}

  double error(double size) { return 3 * size * (2 * random_.uniform() - 1); }

  void add_absolute(double size, double* values, Index count) {
    for (Index i = 0; i < count; ++i) values[i] += error(size);
  }
  void add_relative(double size, double* values, Index count) {
    for (Index i = 0; i < count; ++i) values[i] += error(size) * values[i];
  }

 private:
  Random random_;
};

}  // namespace krongp
