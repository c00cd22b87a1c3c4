// Runs of a small simulator, for the tests of emulators.
#pragma once

#include <random>

#include "harness.hpp"

struct Runs {
  static constexpr std::size_t kInputs = 2, kOutputs = 3;

  Runs(std::size_t count, unsigned seed) {
    std::minstd_rand random(seed);
    for (std::size_t i = 0; i < count; ++i) {
      const double a = (double(i) + 0.5) / double(count);
      add(a, double(random()) / double(random.max()));
    }
  }

  void add(double a, double b) {
    points.insert(points.end(), {a, b});
    y.insert(y.end(), {std::sin(3 * a) + b, std::exp(a * b), a - b * b});
  }

  krongp::StackedEmulator emulator() const {
    return krongp::emulate({{points, kInputs}}, y, kOutputs);
  }

  Values points, y;
};
