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
    : parameters_(problem.parameters),
      robust_(problem.prior == Prior::jointly_robust),
      weights_(problem.rates) {
  if (!robust_) return;
  const double count = double(parameters_->ranges());
  const double spacing = std::pow(double(problem.observed()), -1 / count);
  weights_.resize(parameters_->size());
  for (Index i = 0; i < weights_.size(); ++i) {
    const Parameter& entry = (*parameters_)[i];
    weights_[i] = (entry.kind == Parameter::Kind::range ? spacing : 1) * entry.width;
  }
  rate_ = spacing * (kRobustPower + count);
}

double ExplicitPrior::operator()(const double* u) const {
  double sum = 0, jacobian = 0;
  for (Index i = 0; i < weights_.size(); ++i) {
    const Parameter& entry = (*parameters_)[i];
    if (entry.transform.bounded()) {  // An alpha, a share or one over a ratio is uniform.
      jacobian += Transform::log_logistic(u[i]);
      continue;
    }
    const double power = robust_ ? entry.power : 1, value = entry.transform.to_user(u[i]);
    sum += weights_[i] * (power == 1 ? value : std::pow(value, power));
    jacobian += entry.transform.log_slope(u[i]) + std::log(robust_ ? power : weights_[i]);
    if (power != 1) jacobian += (power - 1) * std::log(value);
  }
  if (std::isinf(sum)) return -INFINITY;
  return jacobian + (robust_ ? kRobustPower * std::log(sum) - rate_ * sum : -sum);
}

void ExplicitPrior::add_gradient(const Vector& u, Vector& gradient) const {
  const auto power = [&](Index i) { return robust_ ? (*parameters_)[i].power : 1; };
  const auto term = [&](Index i, double value) {
    if ((*parameters_)[i].transform.bounded()) return 0.0;
    return weights_[i] * (power(i) == 1 ? value : std::pow(value, power(i)));
  };
  double sum = 0;
  for (Index i = 0; robust_ && i < u.size(); ++i)
    sum += term(i, (*parameters_)[i].transform.to_user(u[i]));
  const double outer = robust_ ? kRobustPower / sum - rate_ : -1;
  for (Index i = 0; i < u.size(); ++i) {
    const Transform& transform = (*parameters_)[i].transform;
    gradient[i] +=
        transform.bend(u[i]) + (power(i) - 1 + outer * power(i) * term(i, transform.to_user(u[i])));
  }
}

}  // namespace krongp
