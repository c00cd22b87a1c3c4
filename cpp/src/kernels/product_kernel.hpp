// The families with one inverse range xi for each distance, whose correlations multiply.
#pragma once

#include "kernels/correlation_function.hpp"
#include "linalg/elementary.hpp"
#include "support/dither.hpp"

namespace krongp {

// A family gives one distance's correlation as a function of x = (distance * inverse range)^power,
// which is a table's entry times a multiplier: so a chain never takes a power.
class ProductKernel : public CorrelationFunction {
 public:
  void evaluate(const double* const* tables, const double* u, Index count, double* value,
                double* const* slopes) const override;
  void variogram(const double* const* tables, const double* u, Index count,
                 double* out) const final;
  void in_alpha(const double* const* tables, const double* u, Index count, double* out) const final;
  double reach(const double* u) const final;

 protected:
  // The inverse range is xi^range_power. With a power other than 1, override tabulate().
  explicit ProductKernel(double power = 1, double range_power = 1)
      : power_(power), range_power_(range_power) {}

  // Call last in the constructor. `error` is the relative error of one correlation.
  void add_ranges(const std::vector<Distance>& distances, double error = kRoundoff);

  // Checks alpha, and lets fit() estimate it up to `largest_estimate`.
  void add_roughness(double alpha, double largest_estimate);

  // Lets alpha be a parameter within these bounds, which keep its posterior proper. Searches start
  // between the next two. A family that calls this has the function that follows.
  void let_alpha_vary(double floor, double ceiling, double smooth, double rough);
  // d log rho / d alpha at a fixed xi, for an x > 0 at which rho is not negligible.
  virtual Vec log_slope_in_alpha(Vec /*x*/) const { return Vec{}; }

  // Sets value = rho and slope = d rho / d log xi; `slope` may be null. Use each_lane() for it.
  virtual void correlate(const double* table, double multiplier, Index count, double* value,
                         double* slope) const = 0;

  // 1 - rho to full relative accuracy, at an x > 0 where rho is above a half.
  virtual double complement(double x) const = 0;

  // Calls function(x, rho, slope) on a vector of entries at a time.
  template <class Function>
  KRONGP_INLINE static void each_lane(const double* table, double multiplier, Index count,
                                      double* value, double* slope, const Function& function) {
    for (Index i = 0; i < count; i += kLanes) {
      Vec f, g;
      function(load(table + i) * multiplier, f, g);
      store(value + i, f > kNegligible ? f : Vec{});
      if (slope) store(slope + i, f > kNegligible ? g : Vec{});
    }
  }

  double multiplier(Index d, double log_xi) const;

  // Below the first, a process is noise to double precision; the second bounds a search.
  static constexpr double kLeastAlpha = 0.01, kLeastEstimatedAlpha = 0.05;

 private:
  double log_xi_at(double correlation, double distance) const;

  double power_, range_power_;
  std::vector<double> log_units_;
};

}  // namespace krongp
