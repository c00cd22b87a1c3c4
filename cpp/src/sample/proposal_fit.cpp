// Proposal: fitting the mixture to a warm-up's draws, by expectation and maximisation.
#include "sample/proposal.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

using Components = std::vector<Proposal::Component>;

// The mixture so far counts as this many draws for each parameter, and no component of it as
// fewer than the second number.
constexpr double kInertia = 25, kLeastInertia = 4;
// The share of the proposals that all components get alike, so that none dies out.
constexpr double kEvenShare = 0.1;
// Steps of the iteration. A proposal need not be the best one.
constexpr int kFitSteps = 8;
// Each costs time in every step of the chain.
constexpr Index kMaxComponents = kMaxModes + 4;

// Sets each visit's row of `shares` by normal components, and returns their mean log density.
double assign(const Components& components, const std::vector<Visit>& visits, Matrix& shares) {
  shares.resize(Index(visits.size()), Index(components.size()));
  for (Index k = 0; k < shares.cols(); ++k) {
    const auto& [weight, shape] = components[k];
    const double height = std::log(weight) - shape.log_volume();
    for (Index i = 0; i < shares.rows(); ++i)
      shares(i, k) = height - shape.distance(visits[i].u) / 2;
  }
  double sum = 0, steps = 0;
  for (Index i = 0; i < shares.rows(); ++i) {
    const double highest = shares.row(i).maxCoeff();
    double total = 0;
    for (double& share : shares.row(i)) total += share = std::exp(share - highest);
    shares.row(i) *= visits[i].steps / total;
    sum += visits[i].steps * (highest + std::log(total));
    steps += visits[i].steps;
  }
  return sum / steps;
}

// Moves `components` towards the visits, and returns the mean log density of those.
double fit(Components& components, const std::vector<Visit>& visits) {
  const Components before = components;
  const Index size = before[0].shape.centre.size();
  Matrix shares, gaps(Index(visits.size()), size);
  for (int step = 0; step < (before.size() == 1 ? 1 : kFitSteps); ++step) {
    checkpoint();
    assign(components, visits, shares);
    const double whole = shares.sum() + kInertia * double(size);
    for (Index k = 0; k < shares.cols(); ++k) {
      const Ellipsoid& old = before[k].shape;
      for (Index i = 0; i < gaps.rows(); ++i) gaps.row(i) = (visits[i].u - old.centre).transpose();
      const Matrix weighted = shares.col(k).asDiagonal() * gaps;
      const double own = shares.col(k).sum(), kept = kInertia * double(size) * before[k].weight;
      const double inertia = std::max(kept, kLeastInertia * double(size)), count = own + inertia;
      const Vector shift = weighted.colwise().sum().transpose() / count;
      const Matrix second = product(weighted, gaps, Transposed::left) + inertia * old.covariance();
      if (components[k].shape.set_covariance(second / count - shift * shift.transpose()))
        components[k].shape.centre = old.centre + shift;
      components[k].weight =
          (1 - kEvenShare) * (own + kept) / whole + kEvenShare / double(shares.cols());
    }
  }
  return assign(components, visits, shares);
}

// Component k in two halves along its longest axis, with the same mean and covariance together.
Components halved(Components components, Index k) {
  constexpr double kOffset = 0.8;  // in sd: the mean of half a normal
  auto& [weight, shape] = components[k];
  const Matrix covariance = shape.covariance();
  Index widest = 0;
  covariance.diagonal().maxCoeff(&widest);
  const Vector offset = kOffset * covariance.col(widest) / std::sqrt(covariance(widest, widest));
  shape.set_covariance(covariance - offset * offset.transpose());
  weight /= 2;
  Proposal::Component other = components[k];
  shape.centre += offset;
  other.shape.centre -= offset;
  components.push_back(std::move(other));
  return components;
}

}  // namespace

Proposal Proposal::refitted(const std::vector<Visit>& visits, bool may_split) const {
  if (visits.empty()) return *this;
  Components best = components_;
  double score = fit(best, visits);

  // Akaike's penalty for a further component, on the effective number of visits.
  double steps = 0, squares = 0;
  for (const Visit& visit : visits) steps += visit.steps, squares += visit.steps * visit.steps;
  const double size = double(visits[0].u.size());
  const double penalty = (size + 1) * (size + 2) / 2 * squares / (steps * steps);
  Components start = components_;
  for (Index k = 0; may_split && k < Index(components_.size()); ++k) {
    if (Index(best.size()) == kMaxComponents) break;
    Components split = halved(start, k), trial = split;
    const double trial_score = fit(trial, visits);
    if (!(trial_score > score + penalty)) continue;
    start = std::move(split);
    best = std::move(trial);
    score = trial_score;
  }
  return Proposal(std::move(best));
}

}  // namespace krongp
