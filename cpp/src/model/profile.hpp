// The correlation families of Table 1, as functions of scaled distance.
#pragma once

#include "krongp/options.hpp"
#include "linalg/simd.hpp"
#include "model/bessel.hpp"
#include "model/matern_variogram.hpp"

namespace krongp {

// Correlations below this are zero: their products would be denormal, which is slow.
constexpr double kNegligible = 1e-140;

// rho(d; xi) is a function of tabulate(d / unit) * multiplier(log xi, log unit) alone. The first
// part does not depend on xi, so that a chain never takes a power. Every `count` is a
// multiple of kLanes.
class Profile {
 public:
  explicit Profile(const Kernel& kernel);

  void tabulate(double* distances, Index count) const;  // in place
  double multiplier(double log_xi, double log_unit) const;

  // Sets value = rho and slope = d rho / d log xi; `slope` may be null.
  void evaluate(const double* table, double multiplier, Index count, double* value,
                double* slope) const;

  // 1 - rho to full relative accuracy, from a table's entry times the multiplier, and its rho.
  double variogram(double x, double value) const;

  // The relative error of a value or a slope, roughly.
  double rounding() const;

  // The log xi at which the correlation at `distance` is `correlation`.
  double log_xi_at(double correlation, double distance) const;

  // The log of the inverse range is this times log xi: 1, or 1 / alpha in the rate form.
  double range_power() const { return kernel_.rate ? 1 / kernel_.alpha : 1; }

  // Whether the process has no derivative. Only then is D of Assumption A4 always nonsingular.
  bool rough() const;

 private:
  void matern(Vec x, Vec& value, Vec& slope) const;

  Kernel kernel_;
  double base_;  // Matern: alpha less the whole number that leaves (0, 1]
  double norm_;  // 2^(1 - base) / Gamma(base)
  BesselPair bessel_;
  MaternVariogram matern_variogram_;
};

}  // namespace krongp
