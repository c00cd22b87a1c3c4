// What is known about whether a posterior is proper.
#pragma once

#include <map>

#include "model/problem.hpp"

namespace krongp {

// Whether some theta makes the mean one in every observed cell.
bool spans_constant(const Problem& problem);

// Why the prior gives an improper posterior for every y, with the cure; or "".
std::string improper_prior(const Problem& problem);

// The independence Jeffreys prior is flat in u where a field becomes a constant, and if the mean
// has one too, so is the likelihood. It therefore ends at the bounds of a field's ranges and
// ratios.
inline bool has_bounded_prior(const Problem& problem) {
  return problem.design->field && problem.prior == Prior::independence_jeffreys;
}
// How far inside those bounds `u` is; infinity if there are none.
double prior_margin(const Problem& problem, const Vector& u);
// Whether only they keep the posterior proper.
bool needs_bounds(const Problem& problem);

// Refuses outputs of which none varies, and repeats that never differ under an estimated nugget.
void check_variation(const Problem& problem);

// How y lacks the interaction that Theorem 3.6 relies on. Without jitter or a fixed nugget, such
// data make the posterior improper.
struct Defect {
  std::string description;  // empty if there is no defect, or a fixed nugget makes it harmless
  bool additive = false;    // in the axes that y depends on
};

// Looks for such defects. Each interaction is computed once, whatever is asked of it.
class Interactions {
 public:
  explicit Interactions(const Problem& problem) : problem_(problem) {}

  // An interaction counts as none if it is rounding, or at most `slack` of y's variation.
  Defect defect(double slack = 0);

  // Whether y, less its mean, is the same at every level of factor k.
  bool ignores(Index k) { return problem_.design->rank() > 1 && lacks({k}, 0); }

 private:
  bool lacks(const Shape& axes, double slack);

  const Problem& problem_;
  std::map<Shape, double> sizes_;
};

// The first assumption of Theorem 3.6 that the model does not meet; or "".
std::string failed_assumption(const Problem& problem);

}  // namespace krongp
