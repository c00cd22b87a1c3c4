// exp and log on whole vectors, each to about one unit in the last place.
#pragma once

#include <cmath>
#include <cstdint>

#include "linalg/simd.hpp"

namespace krongp {

typedef std::uint64_t Bits __attribute__((vector_size(sizeof(Vec))));

// log 2 in two parts, of which the first times any exponent is exact.
constexpr double kLog2High = 0x1.62e42fefa3800p-1, kLog2Low = 0x1.ef35793c76730p-45;

KRONGP_INLINE Vec at_most(Vec x, double limit) { return x < limit ? x : limit - Vec{}; }

// exp(-x) for |x| <= kLargestExponent.
KRONGP_INLINE Vec decay(Vec x) {
  constexpr double kRounder = 0x1.8p52 + 1023;
  const Vec shifted = kRounder - x * 1.4426950408889634, k = shifted - kRounder;
  const Vec r = (k * -kLog2High - x) - k * kLog2Low;
  const Vec r2 = r * r, r4 = r2 * r2;
  const Vec low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
  const Vec middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
  const Vec high =
      (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
  return (1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))) * Vec(Bits(shifted) << 52);
}

// log x for a positive, normal x: with x = 2^k (1 + f), the series of 2 atanh(f / (2 + f)).
KRONGP_INLINE Vec logarithm(Vec x) {
  constexpr std::uint64_t kOne = 0x3ff0000000000000, kRootHalf = 0x3fe6a09e667f3bcd;
  const Bits exponent = (Bits(x) + (kOne - kRootHalf)) >> 52;
  const Vec k = Vec(exponent | 0x4330000000000000) - (0x1p52 + 1023);
  const Vec f = Vec(Bits(x) - (exponent << 52) + kOne) - 1.0, s = f / (2.0 + f);
  const Vec z = s * s, z2 = z * z, z4 = z2 * z2;
  const Vec low = (2.0 / 3 + z * (2.0 / 5)) + z2 * (2.0 / 7 + z * (2.0 / 9));
  const Vec middle = (2.0 / 11 + z * (2.0 / 13)) + z2 * (2.0 / 15 + z * (2.0 / 17));
  const Vec series = z * (low + z4 * (middle + z4 * (2.0 / 19 + z * (2.0 / 21))));
  return k * kLog2High + (f - (s * (f - series) - k * kLog2Low));
}

// The sum of the logarithms of up to 1,000 vectors of positive, normal numbers. It multiplies their
// mantissas and adds their exponents, and so takes one logarithm in all.
class LogSum {
 public:
  KRONGP_INLINE void add(Vec x) {
    exponents_ += (Bits(x) >> 52) - kBias;
    product_ *= Vec((Bits(x) & kMantissa) | (kBias << 52));
  }
  double value() const {
    std::uint64_t exponent = 0;
    for (int lane = 0; lane < kLanes; ++lane) exponent += exponents_[lane];
    return total(logarithm(product_)) + double(std::int64_t(exponent)) * M_LN2;
  }

 private:
  static constexpr std::uint64_t kBias = 1023, kMantissa = (std::uint64_t(1) << 52) - 1;
  Bits exponents_{};
  Vec product_ = 1.0 - Vec{};
};

}  // namespace krongp
