#include "kernels/correlation_function.hpp"

namespace krongp {

// The build writes families.inc, with a line for each file of kernels/families.
#define KRONGP_FAMILY(Name) KRONGP_DECLARE_FAMILY(Name);
#include "families.inc"
#undef KRONGP_FAMILY

namespace {

const char* name_of(Family family) {
  switch (family) {
    case Family::power_exponential:
      return "PowerExponential";
    case Family::matern:
      return "Matern";
    case Family::rational_quadratic:
      return "RationalQuadratic";
    case Family::spherical:
      return "Spherical";
  }
  return "unknown";
}

}  // namespace

std::unique_ptr<const CorrelationFunction> make_correlation_function(
    const Factor& factor, const std::vector<Distance>& distances) {
  const Kernel& kernel = factor.kernel;
  const std::string name = kernel.name.empty() ? name_of(kernel.family) : kernel.name;
  require(!kernel.rate || name == name_of(Family::power_exponential),
          "only the power exponential has a rate form; leave rate unset");
  std::string known;
#define KRONGP_FAMILY(Name)                                 \
  if (name == #Name) return make_##Name(factor, distances); \
  known += " " #Name;
#include "families.inc"
#undef KRONGP_FAMILY
  throw InputError(text("there is no kernel family '", name, "'; pass one of", known));
}

}  // namespace krongp
