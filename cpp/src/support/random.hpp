// Random numbers that do not depend on the standard library's distributions.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>

namespace krongp {

// Blackman and Vigna's xoshiro256++, seeded through SplitMix64.
class Random {
 public:
  struct State {
    std::array<std::uint64_t, 4> words;
    double spare;  // the second normal of a pair, or NaN
  };

  // Each `stream` of one seed is a separate sequence.
  explicit Random(std::uint64_t seed, std::uint64_t stream = 0) {
    std::uint64_t counter = mix(mix(seed) + stream);
    for (auto& word : state.words) word = mix(counter += 0x9e3779b97f4a7c15);
    state.spare = NAN;
  }

  // Uniform on the open interval (0, 1).
  double uniform() { return (double(std::int64_t(bits() >> 12)) + 0.5) * 0x1p-52; }

  // One of `count` indices, k with probability chance(k). A single index takes no random number.
  template <class Chance>
  std::ptrdiff_t index(std::ptrdiff_t count, const Chance& chance) {
    std::ptrdiff_t k = 0;
    for (double left = count > 1 ? uniform() : 0; k + 1 < count && (left -= chance(k)) > 0;) ++k;
    return k;
  }

  // Marsaglia's polar method.
  double normal() {
    if (!std::isnan(state.spare)) {
      const double value = state.spare;
      state.spare = NAN;
      return value;
    }
    for (;;) {
      const double x = 2 * uniform() - 1, y = 2 * uniform() - 1, radius = x * x + y * y;
      if (radius >= 1) continue;
      const double stretch = std::sqrt(-2 * std::log(radius) / radius);
      state.spare = y * stretch;
      return x * stretch;
    }
  }

  // Gamma with unit scale, by Marsaglia and Tsang's method.
  double gamma(double shape) {
    if (shape < 1) {
      const double larger = gamma(shape + 1);
      return larger * std::pow(uniform(), 1 / shape);
    }
    const double d = shape - 1.0 / 3, c = 1 / std::sqrt(9 * d);
    for (;;) {
      const double z = normal(), root = 1 + c * z;
      if (root <= 0) continue;
      const double cube = root * root * root, u = uniform(), square = z * z;
      if (u < 1 - 0.0331 * square * square ||
          std::log(u) < square / 2 + d * (1 - cube + std::log(cube))) {
        return d * cube;
      }
    }
  }

  // The factor that turns a normal vector into a Student t one.
  double student_stretch(double df) {
    return std::isinf(df) ? 1 : std::sqrt(df / 2 / gamma(df / 2));
  }

  State state;

 private:
  static std::uint64_t mix(std::uint64_t x) {
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
    return x ^ (x >> 31);
  }

  static std::uint64_t rotate(std::uint64_t x, int by) { return (x << by) | (x >> (64 - by)); }

  std::uint64_t bits() {
    auto& [a, b, c, d] = state.words;
    const std::uint64_t result = rotate(a + d, 23) + a, shifted = b << 17;
    c ^= a;
    d ^= b;
    b ^= c;
    a ^= d;
    c ^= shifted;
    d = rotate(d, 45);
    return result;
  }
};

}  // namespace krongp
