#include "model/prior.hpp"

namespace krongp {
namespace {

constexpr double kRobustPower = 0.2;  // a in Gu (2019), as RobustGaSP sets it

}  // namespace

Information information_for(Prior prior) {
  if (prior == Prior::reference) return Information::restricted;
  const bool jeffreys = prior == Prior::independence_jeffreys || prior == Prior::jeffreys_rule;
  return jeffreys ? Information::full : Information::none;
}

double posterior_freedom(const Problem& problem) {
  if (problem.prior == Prior::jeffreys_rule) return double(problem.observed());
  return double(problem.freedom()) + (problem.prior == Prior::empirical_bayes ? 2 : 0);
}

ExplicitPrior::ExplicitPrior(const Problem& problem)
    : robust_(problem.prior == Prior::jointly_robust), weights_(problem.rates) {
  if (!robust_) return;
  const Design& design = *problem.design;
  const double count = double(design.parameters());
  const double spacing = std::pow(double(problem.observed()), -1 / count);
  weights_ = powers_ = Vector::Ones(problem.parameters());
  for (Index i = 0; i < design.parameters(); ++i) {
    const Correlation& factor = design.factors[design.owner[i]];
    weights_[i] = spacing * factor.scales[i - design.first[design.owner[i]]].widest;
    powers_[i] = factor.profile.range_power();
  }
  rate_ = spacing * (kRobustPower + count);
}

double ExplicitPrior::operator()(const double* u) const {
  double sum = 0, jacobian = 0;
  for (Index i = 0; i < weights_.size(); ++i) {
    const double power = robust_ ? powers_[i] : 1;
    sum += weights_[i] * std::exp(power * u[i]);
    jacobian += power * u[i] + std::log(robust_ ? power : weights_[i]);
  }
  if (std::isinf(sum)) return -INFINITY;
  return jacobian + (robust_ ? kRobustPower * std::log(sum) - rate_ * sum : -sum);
}

}  // namespace krongp
