#include "model/profile.hpp"

#include <algorithm>
#include <cmath>

#include "linalg/elementary.hpp"
#include "support/dither.hpp"

namespace krongp {
namespace {

constexpr double kMaxAlpha = 500;

template <class Function>
KRONGP_INLINE void map(const double* table, double multiplier, Index count, double* value,
                       double* slope, const Function& function) {
  for (Index i = 0; i < count; i += kLanes) {
    Vec f, g;
    function(load(table + i) * multiplier, f, g);
    store(value + i, f > kNegligible ? f : Vec{});
    if (slope) store(slope + i, f > kNegligible ? g : Vec{});
  }
}

double fractional_order(const Kernel& kernel) {
  const double alpha = kernel.alpha;
  if (kernel.family == Family::power_exponential) {
    require(alpha >= 0.01 && alpha <= 2, "the power exponential's alpha is ", alpha,
            "; pass a number from 0.01 to 2");
  } else {
    require(!kernel.rate, "only the power exponential has a rate form; leave rate unset");
    require(kernel.family == Family::spherical || (alpha >= 0.01 && alpha <= kMaxAlpha),
            "the kernel's alpha is ", alpha, "; pass a number from 0.01 to ", kMaxAlpha,
            " (the limit of large alpha is the power exponential with alpha 2)");
  }
  return kernel.family == Family::matern ? alpha - std::ceil(alpha) + 1 : 0.5;
}

}  // namespace

Profile::Profile(const Kernel& kernel)
    : kernel_(kernel),
      base_(fractional_order(kernel)),
      norm_(std::exp2(1 - base_) / std::tgamma(base_)),
      bessel_(base_ <= 0.5 ? -base_ : base_ - 1),
      matern_variogram_(kernel.family == Family::matern ? kernel.alpha : 1) {}

void Profile::tabulate(double* distances, Index count) const {
  if (kernel_.family != Family::power_exponential || kernel_.alpha == 1) return;
  for (double* at = distances; at < distances + count; at += kLanes) {
    const Vec d = at_most(load(at), 1e150);
    const Vec power =
        kernel_.alpha == 2 ? d * d : decay(at_most(-kernel_.alpha * logarithm(d), 700));
    store(at, d > 1e-300 ? power : Vec{});
  }
}

double Profile::multiplier(double log_xi, double log_unit) const {
  const double power = kernel_.family == Family::power_exponential ? kernel_.alpha : 1;
  return std::exp(std::min(power * (log_xi * range_power() + log_unit), 700.0));
}

// With f the correlation of order v and g = -x f', order v + 1 has f + g / 2v and x^2 f / 2v.
// All terms are positive, and with exp(-x) held back none overflows.
inline void Profile::matern(Vec x, Vec& value, Vec& slope) const {
  x = at_most(x, 700);
  Vec f = 1.0 + Vec{}, g = x;
  if (base_ != 0.5) {
    for (int lane = 0; lane < kLanes; ++lane) {
      if (x[lane] < 1e-300) continue;
      auto [own, other] = bessel_.scaled(x[lane]);
      if (base_ > 0.5) std::swap(own, other);
      const double weight = norm_ * std::pow(x[lane], base_);
      f[lane] = weight * own;
      g[lane] = weight * other * x[lane];
    }
  }
  for (double order = base_; order < kernel_.alpha - 0.5; ++order) {
    const Vec next = f + g * (0.5 / order);
    g = x * x * (f * (0.5 / order));
    f = next;
  }
  const Vec fade = x < 700 ? decay(x) : Vec{};
  value = f * fade;
  slope = -g * fade;
}

void Profile::evaluate(const double* table, double multiplier, Index count, double* value,
                       double* slope) const {
  const double alpha = kernel_.alpha;
  switch (kernel_.family) {
    case Family::power_exponential:
      return map(table, multiplier, count, value, slope,
                 [chain = -alpha * range_power()](Vec x, Vec& f, Vec& g) {
                   f = decay(at_most(x, 700));
                   g = chain * x * f;
                 });
    case Family::matern:
      return map(table, multiplier, count, value, slope,
                 [this](Vec x, Vec& f, Vec& g) { matern(x, f, g); });
    case Family::rational_quadratic:
      return map(table, multiplier, count, value, slope, [alpha](Vec x, Vec& f, Vec& g) {
        const Vec square = at_most(x * x, 1e300);
        const Vec sum = 1.0 + square;  // The second term below restores what this rounds away.
        const Vec logs = logarithm(sum) + (square - (sum - 1.0)) / sum;
        f = decay(at_most(alpha * logs, 700));
        g = -2 * alpha * square / sum * f;
      });
    case Family::spherical:
      return map(table, multiplier, count, value, slope, [](Vec x, Vec& f, Vec& g) {
        x = at_most(x, 1);
        f = (1.0 - x) * (1.0 - x) * (1.0 + x / 2);
        g = -1.5 * x * (1.0 - x) * (1.0 + x);
      });
  }
}

double Profile::variogram(double x, double value) const {
  if (x == 0) return 0;
  if (value <= 0.5) return 1 - value;
  switch (kernel_.family) {
    case Family::power_exponential:
      return -std::expm1(-x);
    case Family::matern:
      return x < 1e-150 ? 1 - value : matern_variogram_(x);
    case Family::rational_quadratic:
      return -std::expm1(-kernel_.alpha * std::log1p(x * x));
    default:
      return x * (3 - x * x) / 2;
  }
}

double Profile::rounding() const {
  if (kernel_.family != Family::matern) return kRoundoff;
  // The Bessel function's series, and then each step up in order, add their own.
  return kRoundoff * std::sqrt((base_ == 0.5 ? 1 : 16) + kernel_.alpha);
}

double Profile::log_xi_at(double correlation, double distance) const {
  double low = -150, high = 150;  // log of the table entry times the multiplier
  for (int step = 0; step < 16; ++step) {
    double table[kLanes] = {1}, value[kLanes];
    const double middle = (low + high) / 2;
    evaluate(table, std::exp(middle), kLanes, value, nullptr);
    (value[0] > correlation ? low : high) = middle;
  }
  const double power = kernel_.family == Family::power_exponential ? kernel_.alpha : 1;
  return (low / power - std::log(distance)) / range_power();
}

bool Profile::rough() const {
  switch (kernel_.family) {
    case Family::power_exponential:
      return kernel_.alpha < 2;
    case Family::matern:
      return kernel_.alpha < 1;
    default:
      return kernel_.family == Family::spherical;
  }
}

}  // namespace krongp
