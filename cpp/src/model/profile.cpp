#include "model/profile.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace krongp {
namespace {

constexpr double kMaxAlpha = 500;

// Correlations below this are zero: their products would be denormal, which is slow.
constexpr double kNegligible = 1e-140;

KRONGP_INLINE Vec at_most(Vec x, double limit) { return x < limit ? x : limit - Vec{}; }

// exp(-x) for 0 <= x <= 700, to one unit in the last place.
KRONGP_INLINE Vec decay(Vec x) {
  typedef std::uint64_t Bits __attribute__((vector_size(sizeof(Vec))));
  constexpr double kRounder = 0x1.8p52 + 1023;
  const Vec shifted = kRounder - x * 1.4426950408889634, k = shifted - kRounder;
  const Vec r = (k * -0x1.62e42fefa3800p-1 - x) - k * 0x1.ef35793c76730p-45;
  const Vec r2 = r * r, r4 = r2 * r2;
  const Vec low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
  const Vec middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
  const Vec high =
      (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
  return (1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))) * Vec(Bits(shifted) << 52);
}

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
      bessel_(base_ <= 0.5 ? -base_ : base_ - 1) {}

double Profile::tabulate(double distance) const {
  return kernel_.family == Family::power_exponential ? std::pow(distance, kernel_.alpha) : distance;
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
        Vec logs{};
        for (int lane = 0; lane < kLanes; ++lane) logs[lane] = std::log1p(square[lane]);
        f = decay(at_most(alpha * logs, 700));
        g = -2 * alpha * square / (1.0 + square) * f;
      });
    case Family::spherical:
      return map(table, multiplier, count, value, slope, [](Vec x, Vec& f, Vec& g) {
        x = at_most(x, 1);
        f = (1.0 - x) * (1.0 - x) * (1.0 + x / 2);
        g = -1.5 * x * (1.0 - x) * (1.0 + x);
      });
  }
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
