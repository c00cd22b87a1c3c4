// (1 + (d xi)^2)^-alpha.
#include "kernels/product_kernel.hpp"

namespace krongp {
namespace {

class RationalQuadratic : public ProductKernel {
 public:
  RationalQuadratic(const Factor& factor, const std::vector<Distance>& distances)
      : alpha_(factor.kernel.alpha) {
    add_roughness(alpha_, kGaussianAlpha);
    add_ranges(distances);
  }

 private:
  // Data cannot tell a larger alpha from the Gaussian kernel.
  static constexpr double kGaussianAlpha = 100;
  static constexpr double kLargestSquare = 1e300;  // One more than this is finite.

  void correlate(const double* table, double multiplier, Index count, double* value,
                 double* slope) const override {
    each_lane(table, multiplier, count, value, slope, [alpha = alpha_](Vec x, Vec& f, Vec& g) {
      const Vec square = at_most(x * x, kLargestSquare);
      const Vec sum = 1.0 + square;  // The second term below restores what this rounds away.
      const Vec logs = logarithm(sum) + (square - (sum - 1.0)) / sum;
      f = decay(at_most(alpha * logs, kLargestExponent));
      g = -2 * alpha * square / sum * f;
    });
  }

  double complement(double x) const override { return -std::expm1(-alpha_ * std::log1p(x * x)); }

  double alpha_;
};

}  // namespace

KRONGP_DEFINE_FAMILY(RationalQuadratic)

}  // namespace krongp
