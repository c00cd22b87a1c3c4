#include "sample/surface_sampler.hpp"

#include "support/session.hpp"

namespace krongp {

SurfaceSampler::SurfaceSampler(const Start& start, double draws, double budget) {
  for (const Mode& mode : start.modes) surfaces_.emplace_back(start, mode);
  while (declined.empty()) {  // Building may widen a box until it meets another.
    merge_overlapping();
    const auto next = std::find_if(surfaces_.begin(), surfaces_.end(),
                                   [](const Surface& surface) { return !surface.built(); });
    if (next == surfaces_.end()) break;
    next->build(draws, budget);
    declined = next->declined;
  }
  for (const Surface& surface : surfaces_) evaluations += surface.evaluations;
  if (!declined.empty()) return;

  double sum = 0;
  for (const Surface& surface : surfaces_) {
    sum += shares_.emplace_back(std::exp(surface.log_mass() - surfaces_.front().log_mass()));
    error = std::max(error, surface.error);
    outside += shares_.back() * surface.outside;
  }
  for (double& share : shares_) share /= sum;
  outside = outside / sum + start.omitted;
}

void SurfaceSampler::merge_overlapping() {
  for (auto later = surfaces_.begin(); later != surfaces_.end();) {
    const auto earlier = std::find_if(surfaces_.begin(), later,
                                      [&](const Surface& each) { return each.overlaps(*later); });
    if (earlier == later) {
      ++later;
      continue;
    }
    earlier->absorb(*later);
    surfaces_.erase(later);
    later = surfaces_.begin();
  }
}

void SurfaceSampler::sample(std::uint64_t seed, Draws& draws) {
  constexpr Index kBatch = 64;
  std::vector<double> excess(draws.chains);
  begin_stage("sampling", draws.chains * draws.length);
  parallel_for(draws.chains, draws.length > 200, [&](Index chain, int) {
    Random random(seed, chain);
    Surface::Point point(surfaces_.front());
    Vector theta(point.at.theta.size());
    for (Index draw = 0; draw < draws.length; ++draw) {
      const Index which = random.index(Index(shares_.size()), [&](Index k) { return shares_[k]; });
      std::next(surfaces_.begin(), which)->draw(random, point);
      const double sigma2 = draw_given(draws.problem, point.at, random, theta);
      draws.record(chain, draw, point.u, point.log_density, sigma2, theta, true);
      if (draw % kBatch == 0) advance_stage(std::min(kBatch, draws.length - draw));
    }
    excess[chain] = point.excess;
    draws.tallies[chain] = {draws.length, draws.length, 0, chain == 0 ? evaluations : 0};
  });
  error = std::max(error, *std::max_element(excess.begin(), excess.end()));
}

}  // namespace krongp
