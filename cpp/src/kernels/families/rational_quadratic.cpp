// (1 + (d xi)^2)^-alpha.
#include "kernels/product_kernel.hpp"

namespace krongp {
namespace {

class RationalQuadratic : public ProductKernel {
 public:
  RationalQuadratic(const Factor& factor, const std::vector<Distance>& distances)
      : alpha_(factor.kernel.alpha) {
    add_roughness(alpha_, kGaussianAlpha);
    let_alpha_vary(0.1, 20, 2, 0.5);
    structure.dies_out = false;
    add_ranges(distances);
  }

 private:
  // Data cannot tell a larger alpha from the Gaussian kernel.
  static constexpr double kGaussianAlpha = 100;
  static constexpr double kLargestSquare = 1e300;  // One more than this is finite.

  KRONGP_INLINE static Vec log_one_plus(Vec square) {
    const Vec sum = 1.0 + square;  // The second term below restores what this rounds away.
    return logarithm(sum) + (square - (sum - 1.0)) / sum;
  }

  Vec log_slope_in_alpha(Vec x) const override { return -log_one_plus(x * x); }

  void correlate(const double* table, double multiplier, Index count, double* value,
                 double* slope) const override {
    each_lane(table, multiplier, count, value, slope, [alpha = alpha_](Vec x, Vec& f, Vec& g) {
      const Vec square = at_most(x * x, kLargestSquare);
      f = decay(at_most(alpha * log_one_plus(square), kLargestExponent));
      g = -2 * alpha * square / (1.0 + square) * f;
    });
  }

  double complement(double x) const override { return -std::expm1(-alpha_ * std::log1p(x * x)); }

  double alpha_;
};

}  // namespace

KRONGP_DEFINE_FAMILY(RationalQuadratic)

}  // namespace krongp
