#include "kernels/bessel.hpp"

#include <cmath>

namespace krongp {
namespace {

double sinh_over(double x) { return x == 0 ? 1 : std::sinh(x) / x; }

}  // namespace

double digamma(double x) {
  constexpr double kAsymptotic = 20;  // From here on, the series below leaves a rounding.
  double sum = 0;
  for (; x < kAsymptotic; ++x) sum -= 1 / x;
  const double t = 1 / (x * x);
  return sum + std::log(x) - 0.5 / x -
         t * (1.0 / 12 - t * (1.0 / 120 - t * (1.0 / 252 - t * (1.0 / 240 - t / 132))));
}

BesselPair::BesselPair(double mu)
    : mu_(mu), gamma_plus_(std::tgamma(1 + mu)), gamma_minus_(std::tgamma(1 - mu)) {
  even_ = std::sqrt(gamma_plus_ * gamma_minus_);
  if (std::abs(mu) > 0.15) {
    odd_ = std::log(gamma_plus_ / gamma_minus_) / (2 * mu);
    return;
  }
  // Euler's constant, then zeta(3), zeta(5), ...
  constexpr double kZeta[] = {0.57721566490153286, 1.2020569031595943, 1.0369277551433699,
                              1.0083492773819228,  1.0020083928260822, 1.0004941886041195,
                              1.0001227133475785,  1.0000305882363070, 1.0000076371976379};
  odd_ = 0;
  for (int k = 8; k >= 0; --k) odd_ = odd_ * mu * mu - kZeta[k] / (2 * k + 1);
}

std::pair<double, double> BesselPair::scaled(double x) const {
  return x <= 1.5 ? series(x) : recurrence(x);
}

std::pair<double, double> BesselPair::series(double x) const {
  const double log_ratio = std::log(2 / x), power = std::exp(mu_ * log_ratio);
  // The first term is (p - q) / mu, written so that it does not cancel as mu goes to zero.
  double f = even_ * (log_ratio + odd_) * sinh_over(mu_ * (log_ratio + odd_));
  double p = power * gamma_plus_ / 2, q = gamma_minus_ / (2 * power);
  double weight = 1, low = f, high = p;
  for (double k = 1; weight > 1e-17; ++k) {
    const double inverse = 1 / (k * (k - mu_) * (k + mu_));
    f = (k * f + p + q) * k * inverse;
    p *= k * (k + mu_) * inverse;
    q *= k * (k - mu_) * inverse;
    weight *= x * x / 4 * (k - mu_) * (k + mu_) * inverse;
    low += weight * f;
    high += weight * (p - k * f);
  }
  const double growth = std::exp(x);
  return {growth * low, growth * high * 2 / x};
}

std::pair<double, double> BesselPair::recurrence(double x) const {
  // With z_n = U(mu + 1/2 + n, 2 mu + 1, 2x), `ratio` is z_n / z_(n-1), and `sum` is the
  // normalising series in Horner's form.
  double ratio = 0, sum = 1;
  for (double n = std::ceil(8 + 190 / x); n >= 1; --n) {
    ratio = 1 / (2 * (n + x) - ((n + 0.5) * (n + 0.5) - mu_ * mu_) * ratio);
    sum = 1 + sum * ratio * (((n - 0.5) * (n - 0.5) - mu_ * mu_) / n);
  }
  const double low = std::sqrt(M_PI / (2 * x)) / sum;
  return {low, low * (mu_ + 0.5 + x + (mu_ * mu_ - 0.25) * ratio) / x};
}

}  // namespace krongp
