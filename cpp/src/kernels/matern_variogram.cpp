#include "kernels/matern_variogram.hpp"

#include <algorithm>
#include <cmath>

namespace krongp {
namespace {

// log Gamma(1 + mu) / mu.
double log_gamma_slope(double mu) {
  if (std::abs(mu) > 0.01) return std::log(std::tgamma(1 + mu)) / mu;
  // Euler's constant, then zeta(2), zeta(3), ...
  constexpr double kZeta[] = {0.57721566490153286, 1.6449340668482264, 1.2020569031595943,
                              1.0823232337111382,  1.0369277551433699, 1.0173430619844491,
                              1.0083492773819228,  1.0040773561979443};
  double sum = 0;
  for (int k = 7; k >= 0; --k) sum = -sum * mu - kZeta[k] / (k + 1);
  return sum;
}

// log(1 + mu / k) / mu.
double log_step(double mu, double k) { return mu == 0 ? 1 / k : std::log1p(mu / k) / mu; }

}  // namespace

MaternVariogram::MaternVariogram(double order)
    : order_(order), whole_(std::max(1.0, std::round(order))), fraction_(order - whole_) {
  digammas_ = log_gamma_slope(fraction_) + log_gamma_slope(-fraction_);
  for (double k = 1; k <= whole_; ++k) digammas_ += log_step(fraction_, k);
}

double MaternVariogram::operator()(double x) const {
  const double t = x * x / 4, mu = fraction_;
  double weight = 1, sum = 0, exponent = 2 * std::log(x / 2) - digammas_;
  for (double k = 1;; ++k) {
    weight *= t / (k == whole_ ? k : k * (k - order_));  // The pole's factor is left out.
    if (k > whole_) exponent -= log_step(mu, k) + log_step(-mu, k - whole_);
    const double pair = k < whole_ ? 1 : mu == 0 ? exponent : std::expm1(mu * exponent) / mu;
    sum -= weight * pair;
    if (!(std::abs(weight) * (1 + std::abs(pair)) > 1e-17 * std::abs(sum))) return sum;
  }
}

}  // namespace krongp
