// The kernel seam: what the rest of the core knows of a correlation family.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "kernels/parameter.hpp"
#include "krongp/options.hpp"

namespace krongp {

// Correlations below this are zero: their products would be denormal, which is slow.
constexpr double kNegligible = 1e-140;

// The most distances, and the most parameters, of one factor.
constexpr Index kMaxKernelParameters = 200;

// A factor has one distance for each column, or one for all if its kernel is isotropic.
struct Distance {
  double widest, closest;
  double typical;  // between neighbouring levels, were they evenly spread
};

// What a solver or a proof may rely on.
struct Structure {
  enum class Smoothness { rough, borderline, differentiable };

  Smoothness smoothness = Smoothness::differentiable;  // of the process
  bool compact_support = false;
  bool dies_out = true;         // at least exponentially, so that a long axis has a banded matrix
  bool relative_slopes = true;  // each slope is good to its own last digits, however small it is
  int states = 0;               // of a state-space form along one column; 0 if there is none
};

// A family on one factor. It works on runs of `count` pairs of points, a multiple of kLanes:
// tables[d] holds their distance d, in units of its widest and passed through tabulate().
class CorrelationFunction {
 public:
  virtual ~CorrelationFunction() = default;

  // Whatever can be done to distances, in place, before the parameters are known.
  virtual void tabulate(double* /*distances*/, Index /*count*/) const {}

  // Sets `value` to the correlations at the parameters `u`, and unless `slopes` is null, slopes[i]
  // to their derivatives in u[i].
  virtual void evaluate(const double* const* tables, const double* u, Index count, double* value,
                        double* const* slopes) const = 0;

  // Adds to sums[i] the derivatives in u[i] times `weights`, for a `count` of whole panels.
  virtual void contract(const double* const* tables, const double* u, Index count,
                        const double* weights, double* sums) const;

  // Sets `out` to one less the correlations, each to its own last digits.
  virtual void variogram(const double* const* tables, const double* u, Index count,
                         double* out) const = 0;

  // As evaluate(), with slopes[d] the derivatives in the logarithm of distance d. By default the
  // parameters are an inverse range for each.
  virtual void in_distances(const double* const* tables, const double* u, Index count,
                            double* value, double* const* slopes) const;

  // Sets `out` to the derivatives of log correlations in alpha, if `estimated_alpha` is set.
  virtual void in_alpha(const double* const* /*tables*/, const double* /*u*/, Index /*count*/,
                        double* /*out*/) const {}

  // On one column, the distance in its own units beyond which correlations are below a rounding.
  virtual double reach(const double* /*u*/) const { return INFINITY; }

  std::vector<Parameter> parameters;
  Index distance_count = 0;                  // set by make_correlation_function
  std::optional<Parameter> roughness;        // alpha, if fit() can estimate it; it starts smooth
  std::optional<Parameter> estimated_alpha;  // the same as a parameter of the model
  Structure structure;
  double rounding = 0;  // the relative error of a value or a slope, roughly
};

// Checks the factor's kernel, and makes it. The `distances` are those of its common_geometry().
std::unique_ptr<const CorrelationFunction> make_correlation_function(
    const Factor& factor, const std::vector<Distance>& distances);

// The same for one family, with a fixed alpha and its own distances.
std::unique_ptr<const CorrelationFunction> make_family(const Factor& factor,
                                                       const std::vector<Distance>& distances);

// The name of a family's class.
std::string family_name(const Kernel& kernel);
bool is_field(const Kernel& kernel);

// Ends each file of kernels/families. The build finds the file, whose name is the class's in
// snake case, and Kernel::name then chooses it.
#define KRONGP_DECLARE_FAMILY(Name)                                      \
  std::unique_ptr<CorrelationFunction> make_##Name(const Factor& factor, \
                                                   const std::vector<Distance>& distances)
#define KRONGP_DEFINE_FAMILY(Name) \
  KRONGP_DECLARE_FAMILY(Name) { return std::make_unique<Name>(factor, distances); }

}  // namespace krongp
