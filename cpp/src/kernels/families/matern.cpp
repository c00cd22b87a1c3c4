// x^alpha K_alpha(x) / (2^(alpha - 1) Gamma(alpha)), with x = d xi.
#include "kernels/bessel.hpp"
#include "kernels/matern_variogram.hpp"
#include "kernels/product_kernel.hpp"

namespace krongp {
namespace {

class Matern : public ProductKernel {
 public:
  Matern(const Factor& factor, const std::vector<Distance>& distances)
      : alpha_(checked(factor.kernel.alpha)),
        base_(alpha_ - std::ceil(alpha_) + 1),
        norm_(std::exp2(1 - base_) / std::tgamma(base_)),
        bessel_(base_ <= 0.5 ? -base_ : base_ - 1),
        variogram_(alpha_) {
    if (alpha_ < 1) structure.smoothness = Structure::Smoothness::rough;
    if (alpha_ == 1) structure.smoothness = Structure::Smoothness::borderline;
    if (base_ == 0.5) structure.states = int(alpha_ + 0.5);
    for (double order = base_; order < alpha_ - 0.5; ++order) steps_.push_back(0.5 / order);
    // The Bessel function's series, and then each step up in order, add their own rounding.
    constexpr double kSeriesTerms = 16;
    let_alpha_vary(0.1, 10, 2.2, 0.6);
    add_ranges(distances, kRoundoff * std::sqrt((base_ == 0.5 ? 1 : kSeriesTerms) + alpha_));
  }

  // At a small half-integer order each column gives a polynomial times exp(-x). The exponents add,
  // so a pair of points takes one exponential however many the columns are.
  void evaluate(const double* const* tables, const double* u, Index count, double* value,
                double* const* slopes) const override {
    if (!shares_exponential()) return ProductKernel::evaluate(tables, u, count, value, slopes);
    each_pair(tables, u, count, slopes != nullptr, [&](Index i, Vec f, const Vec* log_slopes) {
      store(value + i, f);
      for (Index d = 0; slopes && d < distance_count; ++d) store(slopes[d] + i, f * log_slopes[d]);
    });
  }

  void contract(const double* const* tables, const double* u, Index count, const double* weights,
                double* sums) const override {
    if (!shares_exponential()) return ProductKernel::contract(tables, u, count, weights, sums);
    Vec parts[kMaxKernelParameters];
    std::fill_n(parts, distance_count, Vec{});
    each_pair(tables, u, count, true, [&](Index i, Vec f, const Vec* log_slopes) {
      f *= load(weights + i);
      for (Index d = 0; d < distance_count; ++d) parts[d] += f * log_slopes[d];
    });
    for (Index d = 0; d < distance_count; ++d) sums[d] += total(parts[d]);
  }

 private:
  bool shares_exponential() const { return distance_count > 1 && base_ == 0.5 && alpha_ < 3; }

  // Calls use(i, correlations, each column's slope of their logarithm) on a vector of pairs at a
  // time. A polynomial is below exp(x), so their product is finite wherever it is used.
  template <class Use>
  KRONGP_INLINE void each_pair(const double* const* tables, const double* u, Index count,
                               bool with_slopes, const Use& use) const {
    const double first = alpha_ > 1, second = alpha_ > 2 ? 1.0 / 3 : 0;
    // The slope is -x (f - f') / f, for the polynomial f.
    const double constant = 1 - first, linear = first - 2 * second;
    double multipliers[kMaxKernelParameters];
    Vec log_slopes[kMaxKernelParameters];
    for (Index d = 0; d < distance_count; ++d) multipliers[d] = multiplier(d, u[d]);
    for (Index i = 0; i < count; i += kLanes) {
      Vec sum{}, polynomials = 1.0 + Vec{};
      for (Index d = 0; d < distance_count; ++d) {
        const Vec x = at_most(multipliers[d] * load(tables[d] + i), kLargestExponent);
        const Vec f = 1.0 + x * (first + second * x);
        sum += x, polynomials *= f;
        if (with_slopes) log_slopes[d] = -x * (constant + x * (linear + second * x)) / f;
      }
      const Vec f = polynomials * decay(at_most(sum, kLargestExponent));
      use(i, sum < kLargestExponent && f > kNegligible ? f : Vec{}, log_slopes);
    }
  }

  // Data cannot tell a larger alpha from the Gaussian kernel.
  static constexpr double kGaussianAlpha = 20;
  // Below the first, K overflows; below the second, x^2 underflows.
  static constexpr double kNearest = 1e-300, kLeastSquared = 1e-150;
  // The steps up in order that cost less than a test for skipping them.
  static constexpr std::size_t kFewSteps = 4;

  double checked(double alpha) {
    add_roughness(alpha, kGaussianAlpha);
    return alpha;
  }

  // With f the correlation of order v and g = -x f', order v + 1 has f + g / 2v and x^2 f / 2v.
  // All terms are positive, and with exp(-x) held back none overflows.
  KRONGP_INLINE void lanes(Vec x, Vec& value, Vec& slope) const {
    x = at_most(x, kLargestExponent);
    Vec f = 1.0 + Vec{}, g = x;
    if (steps_.size() > kFewSteps && total(x) == 0) {  // A matrix's padding.
      value = f, slope = g;
      return;
    }
    if (base_ != 0.5) {
      for (int lane = 0; lane < kLanes; ++lane) {
        if (x[lane] < kNearest) continue;
        auto [own, other] = bessel_.scaled(x[lane]);
        if (base_ > 0.5) std::swap(own, other);
        const double weight = norm_ * std::pow(x[lane], base_);
        f[lane] = weight * own;
        g[lane] = weight * other * x[lane];
      }
    }
    const Vec square = x < kLeastSquared ? Vec{} : x * x;
    for (double step : steps_) {
      const Vec next = f + g * step;
      g = square * step * f;
      f = next;
    }
    const Vec fade = x < kLargestExponent ? decay(x) : Vec{};
    value = f * fade;
    slope = -g * fade;
  }

  void correlate(const double* table, double multiplier, Index count, double* value,
                 double* slope) const override {
    each_lane(table, multiplier, count, value, slope,
              [this](Vec x, Vec& f, Vec& g) { lanes(x, f, g); });
  }

  // The correlation is the mean of exp(-x^2 / 4g) for g ~ Gamma(alpha). So this is the mean of log
  // g under that weight less its mean without, and the trapezoidal rule in log g converges
  // geometrically.
  Vec log_slope_in_alpha(Vec x) const override {
    // The step that leaves a rounding, at most and in widths of the peak; and the last weight that
    // counts.
    constexpr double kWidestStep = 0.22, kWidths = 0.5, kFaintest = 40;
    x = at_most(x, kLargestExponent);
    const Vec bend = square_root(alpha_ * alpha_ + x * x), peak = (alpha_ + bend) / 2,
              inner = x * x / (4 * peak);
    const Vec step = at_most(kWidths / square_root(bend), kWidestStep);
    Vec sum = 1.0 + Vec{}, moment{};
    for (double sign : {-1.0, 1.0}) {
      const Vec up = decay(-sign * step), down = decay(sign * step);
      Vec grown = peak, shrunk = inner, weight = sum;
      for (double k = 1; total(weight) > 0; ++k) {
        grown = at_most(grown * up, kLargestExponent * 10),
        shrunk = at_most(shrunk * down, kLargestExponent * 10);
        const Vec shift = sign * k * step,
                  fall = (grown - peak) + (shrunk - inner) - alpha_ * shift;
        weight = fall < kFaintest && weight > 0 ? decay(at_most(fall, kFaintest)) : Vec{};
        sum += weight, moment += weight * shift;
      }
    }
    return moment / sum + (logarithm(peak) - digamma(alpha_));
  }

  double complement(double x) const override { return variogram_(std::max(x, kLeastSquared)); }

  double alpha_;
  double base_;                // alpha less the whole number that leaves (0, 1]
  double norm_;                // 2^(1 - base) / Gamma(base)
  std::vector<double> steps_;  // 1 / 2v for each order from there up
  BesselPair bessel_;
  MaternVariogram variogram_;
};

}  // namespace

KRONGP_DEFINE_FAMILY(Matern)

}  // namespace krongp
