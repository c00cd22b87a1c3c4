// exp(-(d xi)^alpha), or in the rate form exp(-xi d^alpha).
#include "kernels/product_kernel.hpp"

namespace krongp {
namespace {

class PowerExponential : public ProductKernel {
 public:
  PowerExponential(const Factor& factor, const std::vector<Distance>& distances)
      : ProductKernel(factor.kernel.alpha, factor.kernel.rate ? 1 / factor.kernel.alpha : 1),
        alpha_(factor.kernel.alpha),
        chain_(factor.kernel.rate ? -1 : -alpha_) {
    require(alpha_ >= kLeastAlpha && alpha_ <= 2, "the power exponential's alpha is ", alpha_,
            "; pass a number from ", kLeastAlpha, " to 2");
    if (alpha_ < 2) structure.smoothness = Structure::Smoothness::rough;
    structure.states = alpha_ == 1;
    // Near 2 the likelihood is smooth in log(2 - alpha), so alpha's logit scale ends just past 2.
    // A search starts no higher than the default, where matrices are still well conditioned.
    const Transform logit{2 + 1e-9};
    roughness = {Parameter::Kind::shape, logit, logit.to_unbounded(kLeastEstimatedAlpha),
                 logit.to_unbounded(2), logit.to_unbounded(std::min(alpha_, Kernel().alpha))};
    let_alpha_vary(0.1, 2, Kernel().alpha, 1);
    add_ranges(distances);
  }

  void tabulate(double* distances, Index count) const override {
    // The square of the first is finite, and the logarithm needs more than the second.
    constexpr double kFarthest = 1e150, kNearest = 1e-300;
    for (double* at = distances; alpha_ != 1 && at < distances + count; at += kLanes) {
      const Vec d = at_most(load(at), kFarthest);
      const Vec power =
          alpha_ == 2 ? d * d : decay(at_most(-alpha_ * logarithm(d), kLargestExponent));
      store(at, d > kNearest ? power : Vec{});
    }
  }

  // The columns' exponents add, so a pair of points takes one exponential however many they are.
  void evaluate(const double* const* tables, const double* u, Index count, double* value,
                double* const* slopes) const override {
    const Index size = Index(parameters.size());
    if (size == 1) return ProductKernel::evaluate(tables, u, count, value, slopes);
    double multipliers[kMaxKernelParameters];
    for (Index d = 0; d < size; ++d) multipliers[d] = multiplier(d, u[d]);
    for (Index i = 0; i < count; i += kLanes) {
      Vec x{};
      for (Index d = 0; d < size; ++d) x += multipliers[d] * load(tables[d] + i);
      Vec f = decay(at_most(x, kLargestExponent));
      store(value + i, f = f > kNegligible ? f : Vec{});
      for (Index d = 0; slopes && d < size; ++d)
        store(slopes[d] + i, (f * load(tables[d] + i)) * (chain_ * multipliers[d]));
    }
  }

  void contract(const double* const* tables, const double* u, Index count, const double* weights,
                double* sums) const override {
    const Index size = Index(parameters.size());
    double multipliers[kMaxKernelParameters];
    Vec parts[kMaxKernelParameters];
    for (Index d = 0; d < size; ++d) multipliers[d] = multiplier(d, u[d]), parts[d] = Vec{};
    for (Index i = 0; i < count; i += kPanel) {
      Vec x[kVectors] = {};
      for (Index d = 0; d < size; ++d) {
        KRONGP_UNROLL for (int v = 0; v < kVectors; ++v) x[v] +=
            multipliers[d] * load(tables[d] + i + v * kLanes);
      }
      KRONGP_UNROLL for (int v = 0; v < kVectors; ++v) {
        const Vec f = decay(at_most(x[v], kLargestExponent));
        x[v] = f > kNegligible ? f * load(weights + i + v * kLanes) : Vec{};
      }
      for (Index d = 0; d < size; ++d) {
        KRONGP_UNROLL for (int v = 0; v < kVectors; ++v) parts[d] +=
            x[v] * load(tables[d] + i + v * kLanes);
      }
    }
    for (Index d = 0; d < size; ++d) sums[d] += chain_ * multipliers[d] * total(parts[d]);
  }

 private:
  void correlate(const double* table, double multiplier, Index count, double* value,
                 double* slope) const override {
    each_lane(table, multiplier, count, value, slope, [chain = chain_](Vec x, Vec& f, Vec& g) {
      f = decay(at_most(x, kLargestExponent));
      g = chain * x * f;
    });
  }

  Vec log_slope_in_alpha(Vec x) const override { return -x * logarithm(x) / alpha_; }

  double complement(double x) const override { return -std::expm1(-x); }

  double alpha_;
  double chain_;  // -d log x / d log xi
};

}  // namespace

KRONGP_DEFINE_FAMILY(PowerExponential)

}  // namespace krongp
