#include "kernels/product_kernel.hpp"

#include <algorithm>

#include "support/session.hpp"

namespace krongp {
namespace {

// Entries of one distance at a time. The slopes of all distances then stay in cache.
constexpr Index kRun = 384;
// Entries between checkpoints: a few milliseconds' worth, even of Bessel functions.
constexpr Index kCheckedEntries = 64 * kRun;

// The searches go from where every correlation rounds to one to where every correlation vanishes,
constexpr double kNearlyOne = 1 - 1e-14, kNearlyZero = 1e-10;
// within a log xi whose exponential is safely finite.
constexpr double kLargestLogXi = 600;
// They start between this correlation across the axis and this one between neighbours.
constexpr double kSmoothStart = 0.9, kRoughStart = 0.2;

// A larger alpha is no different from the power exponential with alpha 2.
constexpr double kMaxAlpha = 500;

void multiply_by(const double* factor, double* values, Index count) {
  for (Index i = 0; i < count; i += kLanes) store(values + i, load(values + i) * load(factor + i));
}

// Where a correlation is zero, so is its slope.
void divide_by(const double* correlations, double* slopes, Index count) {
  for (Index i = 0; i < count; i += kLanes)
    store(slopes + i, load(slopes + i) / larger(load(correlations + i), kNegligible - Vec{}));
}

}  // namespace

void ProductKernel::add_ranges(const std::vector<Distance>& distances, double error) {
  rounding = error * std::sqrt(double(distances.size()));
  for (const auto& [widest, closest, typical] : distances) {
    log_units_.push_back(std::log(widest));
    Parameter& range = parameters.emplace_back();
    range.lower = std::max(-kLargestLogXi, log_xi_at(kNearlyOne, widest));
    range.upper = std::min(kLargestLogXi, log_xi_at(kNearlyZero, closest));
    range.smooth_start = log_xi_at(kSmoothStart, widest);
    range.rough_start = log_xi_at(kRoughStart, typical);
    range.width = widest;
    range.power = range_power_;
  }
}

void ProductKernel::add_roughness(double alpha, double largest_estimate) {
  require(alpha >= kLeastAlpha && alpha <= kMaxAlpha, "the kernel's alpha is ", alpha,
          "; pass a number from ", kLeastAlpha, " to ", kMaxAlpha,
          " (the limit of large alpha is the power exponential with alpha 2)");
  roughness = {Parameter::Kind::shape,
               {},
               std::log(kLeastEstimatedAlpha),
               std::log(largest_estimate),
               std::log(alpha)};
}

void ProductKernel::let_alpha_vary(double floor, double ceiling, double smooth, double rough) {
  // A search stops this near the floor, which is as good as on it; but the power exponential's
  // matrices change until alpha is within a rounding of its ceiling.
  constexpr double kLowest = -12, kHighest = 30;
  const Transform logit{ceiling, floor};
  estimated_alpha = {Parameter::Kind::shape,   logit, kLowest, kHighest, logit.to_unbounded(smooth),
                     logit.to_unbounded(rough)};
}

void ProductKernel::in_alpha(const double* const* tables, const double* u, Index count,
                             double* out) const {
  constexpr double kLeastX = 1e-100, kLargestX = 1e100;
  std::fill_n(out, count, 0.0);
  for (Index d = 0; d < Index(parameters.size()); ++d) {
    const double scale = multiplier(d, u[d]);
    for (Index i = 0; i < count; i += kLanes) {
      const Vec x = at_most(load(tables[d] + i) * scale, kLargestX);
      store(out + i, load(out + i) +
                         (x > kLeastX ? log_slope_in_alpha(x > kLeastX ? x : 1 - Vec{}) : Vec{}));
    }
  }
}

double ProductKernel::reach(const double* u) const {
  // A slope is up to fifty times its correlation, and the bisection is good to the margin.
  constexpr double kFaint = kRoundoff / 100, kMargin = 0.01;
  return std::exp((log_xi_at(kFaint, 1) - u[0]) * range_power_ + kMargin / power_);
}

double ProductKernel::multiplier(Index d, double log_xi) const {
  return std::exp(std::min(power_ * (log_xi * range_power_ + log_units_[d]), kLargestExponent));
}

void ProductKernel::evaluate(const double* const* tables, const double* u, Index count,
                             double* value, double* const* slopes) const {
  const Index size = Index(parameters.size());
  if (size == 1)
    return correlate(tables[0], multiplier(0, u[0]), count, value, slopes ? slopes[0] : nullptr);
  double multipliers[kMaxKernelParameters], term[kRun];
  for (Index d = 0; d < size; ++d) multipliers[d] = multiplier(d, u[d]);
  for (Index at = 0, done = 0; at < count; at += kRun, done += kRun * size) {
    if (done > kCheckedEntries) checkpoint(), done = 0;
    const Index run = std::min(kRun, count - at);
    for (Index d = 0; d < size; ++d) {
      correlate(tables[d] + at, multipliers[d], run, d == 0 ? value + at : term,
                slopes ? slopes[d] + at : nullptr);
      if (slopes) divide_by(d == 0 ? value + at : term, slopes[d] + at, run);
      if (d > 0) multiply_by(term, value + at, run);
    }
    for (Index d = 0; slopes && d < size; ++d) multiply_by(value + at, slopes[d] + at, run);
  }
}

void ProductKernel::variogram(const double* const* tables, const double* u, Index count,
                              double* out) const {
  std::vector<double> value(count);
  std::fill_n(out, count, 0.0);
  for (Index d = 0; d < Index(parameters.size()); ++d) {
    const double scale = multiplier(d, u[d]);
    correlate(tables[d], scale, count, value.data(), nullptr);
    for (Index i = 0; i < count; ++i) {
      const double x = tables[d][i] * scale;
      out[i] += (1 - out[i]) * (x == 0 ? 0 : value[i] > 0.5 ? complement(x) : 1 - value[i]);
    }
  }
}

// By bisection on log x, to a hundredth.
double ProductKernel::log_xi_at(double correlation, double distance) const {
  constexpr double kWidestLog = 150;
  constexpr int kHalvings = 16;
  double low = -kWidestLog, high = kWidestLog;
  for (int step = 0; step < kHalvings; ++step) {
    double table[kLanes] = {1}, value[kLanes];
    const double middle = (low + high) / 2;
    correlate(table, std::exp(middle), kLanes, value, nullptr);
    (value[0] > correlation ? low : high) = middle;
  }
  return (low / power_ - std::log(distance)) / range_power_;
}

}  // namespace krongp
