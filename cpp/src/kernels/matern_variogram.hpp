// One less the Matern correlation, without cancellation at short distances.
#pragma once

namespace krongp {

// With t = x^2 / 4, the correlation of order v is a power series in t less t^v times another.
// Near a whole order both have poles, so term k of the first is summed with term k - m of the
// second, where m is the nearest positive whole number.
class MaternVariogram {
 public:
  explicit MaternVariogram(double order);

  // For an x > 0 at which the correlation is above a half.
  double operator()(double x) const;

 private:
  double order_, whole_, fraction_;  // v = m + mu
  double digammas_;                  // (log Gamma(1 + m + mu) - log m! - log Gamma(1 - mu)) / mu
};

}  // namespace krongp
