#include "sample/proposal.hpp"

namespace krongp {
namespace {

// Each component is a Student t, now and then a wider one: in log xi and log tau, a small
// sample's posterior has long exponential tails.
constexpr double kProposalFreedom = 7, kWideShare = 0.1, kWideScale = 2.5;

std::vector<Proposal::Component> components_of(const std::vector<Mode>& modes) {
  // The shares are only approximate, so the lighter modes get more than theirs.
  std::vector<Proposal::Component> components;
  for (const Mode& mode : modes) components.push_back({std::sqrt(mode.share), mode.shape});
  double sum = 0;
  for (const auto& component : components) sum += component.weight;
  for (auto& component : components) component.weight /= sum;
  return components;
}

}  // namespace

Proposal::Proposal(std::vector<Component> components) : components_(std::move(components)) {
  for (const auto& [weight, shape] : components_) {
    const double size = double(shape.centre.size());
    log_heights_.push_back(std::log(weight) - shape.log_volume() +
                           kProposalFreedom / 2 * std::log(kProposalFreedom) +
                           size / 2 * std::log(kProposalFreedom / (2 * M_PI)));
  }
}

Proposal::Proposal(const std::vector<Mode>& modes) : Proposal(components_of(modes)) {}

void Proposal::draw(Random& random, Vector& out) const {
  const auto weight = [&](Index k) { return components_[k].weight; };
  const Ellipsoid& shape = components_[random.index(Index(components_.size()), weight)].shape;
  const double scale = random.uniform() < kWideShare ? kWideScale : 1;
  shape.jump(shape.centre, scale * random.student_stretch(kProposalFreedom), random, out);
}

// The t's constant is that of a normal, which is near enough to compare heights.
double Proposal::log_term(Index k, const Vector& u) const {
  const double size = double(u.size()), distance = components_[k].shape.distance(u),
               power = -(kProposalFreedom + size) / 2;
  const double narrow = power * std::log(kProposalFreedom + distance);
  const double wide = power * std::log(kProposalFreedom + distance / (kWideScale * kWideScale)) -
                      size * std::log(kWideScale);
  return log_heights_[k] + wide + std::log(kWideShare + (1 - kWideShare) * std::exp(narrow - wide));
}

double Proposal::log_density(const Vector& u) const {
  double sum = log_term(0, u);
  for (Index k = 1; k < Index(components_.size()); ++k) {
    const double term = log_term(k, u);
    sum = std::max(sum, term) + std::log1p(std::exp(-std::abs(sum - term)));
  }
  return sum;
}

double Proposal::distance(const Vector& u) const {
  double least = INFINITY;
  for (const Component& component : components_)
    least = std::min(least, component.shape.distance(u));
  return least;
}

double Proposal::log_responsibility(Index k, const Vector& u) const {
  return components_.size() == 1 ? 0 : log_term(k, u) - log_density(u);
}

Index Proposal::likeliest(const Vector& u) const {
  Index best = 0;
  for (Index k = 1; k < Index(components_.size()); ++k) {
    if (log_term(k, u) > log_term(best, u)) best = k;
  }
  return best;
}

Index Proposal::draw_responsible(const Vector& u, Random& random) const {
  return random.index(Index(components_.size()),
                      [&](Index k) { return std::exp(log_responsibility(k, u)); });
}

}  // namespace krongp
