// 1 - 3x/2 + x^3/2 up to x = d xi = 1, and zero beyond.
#include "kernels/product_kernel.hpp"

namespace krongp {
namespace {

class Spherical : public ProductKernel {
 public:
  Spherical(const Factor& factor, const std::vector<Distance>& distances) {
    require(!factor.kernel.isotropic || factor.columns <= 3, "axis ", factor.name, " has ",
            factor.columns, " columns, but the isotropic spherical kernel is a correlation in at",
            " most 3; use another family");
    require(!factor.kernel.isotropic || factor.kernel.period == 0 || factor.columns == 1, "axis ",
            factor.name, " has ", factor.columns,
            " periodic columns, on which the isotropic spherical kernel is not positive definite; "
            "use another family");
    structure.smoothness = Structure::Smoothness::rough;
    structure.compact_support = true;
    add_ranges(distances);
  }

 private:
  void correlate(const double* table, double multiplier, Index count, double* value,
                 double* slope) const override {
    each_lane(table, multiplier, count, value, slope, [](Vec x, Vec& f, Vec& g) {
      x = at_most(x, 1);
      f = (1.0 - x) * (1.0 - x) * (1.0 + x / 2);
      g = -1.5 * x * (1.0 - x) * (1.0 + x);
    });
  }

  double complement(double x) const override { return x * (3 - x * x) / 2; }
};

}  // namespace

KRONGP_DEFINE_FAMILY(Spherical)

}  // namespace krongp
