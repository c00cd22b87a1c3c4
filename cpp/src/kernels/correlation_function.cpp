#include "kernels/correlation_function.hpp"

#include "kernels/composite.hpp"
#include "linalg/simd.hpp"
#include "linalg/small.hpp"
#include "support/session.hpp"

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
    case Family::matern_field:
      return "MaternField";
  }
  return "unknown";
}

}  // namespace

std::string family_name(const Kernel& kernel) {
  return kernel.name.empty() ? name_of(kernel.family) : kernel.name;
}

bool is_field(const Kernel& kernel) {
  return kernel.combination == Combination::none &&
         family_name(kernel) == name_of(Family::matern_field);
}

std::unique_ptr<const CorrelationFunction> make_correlation_function(
    const Factor& factor, const std::vector<Distance>& distances) {
  const Kernel& kernel = factor.kernel;
  if (is_field(kernel)) {  // Along one axis, and away from its ends, a field is much like the
                           // Matern family.
    const Kernel alike{Family::matern, kernel.estimate_alpha ? 1 : kernel.alpha};
    return make_family({{}, factor.columns, alike, factor.name}, distances);
  }
  const bool plain =
      kernel.combination == Combination::none && kernel.period == 0 && !kernel.estimate_alpha;
  return plain ? make_family(factor, distances) : make_composite(factor, distances);
}

std::unique_ptr<const CorrelationFunction> make_family(const Factor& factor,
                                                       const std::vector<Distance>& distances) {
  const Kernel& kernel = factor.kernel;
  const std::string name = family_name(kernel);
  require(!kernel.rate || name == name_of(Family::power_exponential),
          "only the power exponential has a rate form; leave rate unset");
  require(!is_field(kernel),
          "MaternField cannot be part of a sum or a product; give it more scales instead");
  require(kernel.scales == 1,
          "only MaternField has scales; leave scales at 1, and add kernels instead");
  std::string known;
  std::unique_ptr<CorrelationFunction> made;
#define KRONGP_FAMILY(Name)                                 \
  if (name == #Name) made = make_##Name(factor, distances); \
  known += " " #Name;
#include "families.inc"
#undef KRONGP_FAMILY
  require(made != nullptr, "there is no kernel family '", name, "'; pass one of", known);
  made->distance_count = Index(distances.size());
  return made;
}

// A correlation depends on a distance only through its product with an inverse range.
void CorrelationFunction::in_distances(const double* const* tables, const double* u, Index count,
                                       double* value, double* const* slopes) const {
  evaluate(tables, u, count, value, slopes);
  for (Index d = 0; d < distance_count; ++d) {
    if (parameters[d].power != 1) as_vector(slopes[d], count) /= parameters[d].power;
  }
}

void CorrelationFunction::contract(const double* const* tables, const double* u, Index count,
                                   const double* weights, double* sums) const {
  constexpr Index kRun = 16 * kPanel;  // whose slopes stay in the L1 or L2 cache
  const Index size = Index(parameters.size());
  const double* parts[kMaxKernelParameters];
  double *value = scratch((size + 1) * kRun), *slopes[kMaxKernelParameters];
  for (Index i = 0; i < size; ++i) slopes[i] = value + (i + 1) * kRun;
  for (Index at = 0; at < count; at += kRun) {
    const Index run = std::min(kRun, count - at);
    if (at % (64 * kRun) == 63 * kRun) checkpoint();
    for (Index d = 0; d < distance_count; ++d) parts[d] = tables[d] + at;
    evaluate(parts, u, run, value, slopes);
    for (Index i = 0; i < size; ++i) sums[i] += dot(slopes[i], weights + at, run);
  }
}

}  // namespace krongp
