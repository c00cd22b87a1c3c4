// The modified Bessel function of the second kind, which libc++ lacks.
#pragma once

#include <utility>

namespace krongp {

// K_mu and K_(mu+1) for one order |mu| <= 1/2, by the methods of Temme (1975): a series for
// small arguments and a backward recurrence for large ones.
class BesselPair {
 public:
  explicit BesselPair(double mu);

  // exp(x) K_mu(x) and exp(x) K_(mu+1)(x), for x > 0.
  std::pair<double, double> scaled(double x) const;

 private:
  std::pair<double, double> series(double x) const;
  std::pair<double, double> recurrence(double x) const;

  double mu_;
  double odd_;                       // the part of log Gamma(1 + mu) that is odd in mu, over mu
  double even_;                      // sqrt(Gamma(1 + mu) Gamma(1 - mu))
  double gamma_plus_, gamma_minus_;  // Gamma(1 + mu), Gamma(1 - mu)
};

// The derivative of log Gamma, for x > 0.
double digamma(double x);

}  // namespace krongp
