// The upper tail of Student's t, fast enough to sum over a mixture at a million points.
#pragma once

#include <array>
#include <vector>

namespace krongp {

class Student {
 public:
  struct Tail {
    double probability, slope, bend;  // P(T > z) and its first two derivatives in z
  };

  explicit Student(double freedom);

  Tail above(double z) const;

  // The z with P(T > z) = probability, for a probability of at most 1/2.
  double upper_quantile(double probability) const;

  const double freedom;

 private:
  double kernel(double z) const;  // the density, before it is normalised
  double far_tail(double z) const;

  double norm_ = 1;
  std::vector<std::array<double, 6>> pieces_;  // quintics that match the tail and two derivatives
};

}  // namespace krongp
