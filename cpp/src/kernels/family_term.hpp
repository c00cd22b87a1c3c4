// One family within a kernel, with what it may have beyond a plain one: a period, and an estimated
// alpha.
#pragma once

#include "kernels/correlation_function.hpp"

namespace krongp {

// It works from `tables` of the factor's common distances, in units of their widest.
class FamilyTerm {
 public:
  // The pairs of points in one call, at most.
  static constexpr Index kRun = 128;

  FamilyTerm(const Factor& factor, const Kernel& family, const std::vector<Distance>& common);

  // `u` and `slopes` are those of the whole kernel; `slopes` may be null. `room` has room()
  // numbers.
  void evaluate(const double* const* tables, const double* u, Index count, double* room,
                double* value, double* const* slopes) const;
  void variogram(const double* const* tables, const double* u, Index count, double* room,
                 double* out) const;
  // Adds to out[d] its share of the derivatives in the logarithm of common distance d, given the
  // slopes.
  void add_in_distances(const double* const* tables, Index count, const double* const* slopes,
                        double* const* out) const;
  double reach(const double* u) const;
  Index room() const { return (Index(own_.size()) + 1) * kRun; }

  const Kernel& kernel() const { return shell_.kernel; }

  std::shared_ptr<const CorrelationFunction> function;  // at a middling alpha, if that is estimated
  std::vector<Parameter> ranges;
  Structure structure;
  Index first_range = 0, alpha = -1;  // their places in `u`, which the whole kernel sets

 private:
  std::shared_ptr<const CorrelationFunction> with_alpha(double value) const;
  std::shared_ptr<const CorrelationFunction> at(const double* u) const;
  double gap(const double* const* tables, Index d, Index i) const;  // along one common distance
  void tabulate(const CorrelationFunction& family, const double* const* tables, Index count,
                double* room, const double** own) const;

  Factor shell_;  // without its points
  std::vector<Distance> common_, own_;
  std::uint64_t serial_;
};

}  // namespace krongp
