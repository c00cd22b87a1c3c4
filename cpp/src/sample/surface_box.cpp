// Surface: where the box lies.
#include <atomic>

#include "sample/surface.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The box reaches to where the log density has fallen this far: 5.7 sd for a normal.
constexpr double kFall = 16, kNormalReach = 5.7;
// A probe may overshoot that fall by this much, and there are at most this many on a side.
constexpr double kFallSlack = 3;
constexpr int kMaxProbes = 12;
// A posterior this narrow in u is normal, so that this many sd need no probe.
constexpr double kNormalWidth = 0.04, kUnprobedReach = 6;
// The log density is nearer a quadratic the narrower the box. The rule is only a first guess, which
// refine() corrects.
Index nodes_for(double width) {
  return std::min<Index>(Chebyshev::kMaxNodes, Index(4.8 + 3.2 * std::sqrt(width) + 1.2 * width));
}

}  // namespace

void Surface::choose_box(const Mode& mode) {
  const Vector centre = product(axes_, mode.shape.centre);
  const Matrix covariance =
      product(product(axes_, mode.shape.covariance()), axes_, Transposed::right);
  const Vector sd = covariance.diagonal().cwiseSqrt();
  Matrix reach = Matrix::Constant(rank_, 2, kUnprobedReach);  // in sd, below and above
  if (sd.maxCoeff() > kNormalWidth) {
    // Follow the ridge of each parameter until the density has fallen far enough.
    std::atomic<Index> probes{0};
    evaluate_many(2 * rank_, 0, Part::approximate, [&](Index side, Density& density, State& state) {
      const Index k = side / 2;
      const Vector ridge = covariance.col(k) / sd[k] * (side % 2 ? 1 : -1);
      double near = 0, far = INFINITY, t = kNormalReach;
      for (int step = 0; step < kMaxProbes; ++step, ++probes) {
        checkpoint();
        state.u = product(axes_, Vector(centre + t * ridge), Transposed::left);
        const bool good = admissible(density, state, start_.ceiling);
        const double fall = good ? mode.peak - state.log_density() : INFINITY;
        if (fall > kFall && fall < kFall + kFallSlack) break;
        (fall > kFall ? far : near) = t;
        // The fall grows as a power of t: 2 for a normal, 1 for an exponential tail.
        constexpr double kInversePower = 0.6;
        const double guess =
            t *
            std::min(2.0, std::pow((kFall + kFallSlack / 2) / std::max(fall, 1.0), kInversePower));
        t = guess > near && guess < far ? guess : (near + far) / 2;
      }
      reach(k, side % 2) = t;
    });
    evaluations += probes;
  }
  lower_ = centre - reach.col(0).cwiseProduct(sd);
  upper_ = centre + reach.col(1).cwiseProduct(sd);
}

void Surface::choose_nodes() {
  nodes_.clear();
  prior_nodes_.clear();
  for (Index k = 0; k < rank_; ++k) nodes_.push_back(nodes_for(upper_[k] - lower_[k]));
  if (!problem_.with_approximate_prior().approximate_prior ||
      information_for(problem_.prior) == Information::none)
    return;
  for (Index count : nodes_) prior_nodes_.push_back((count + 1) / 2);
}

bool Surface::overlaps(const Surface& other) const {
  return (lower_.array() < other.upper_.array()).all() &&
         (other.lower_.array() < upper_.array()).all();
}

void Surface::absorb(const Surface& other) {
  lower_ = lower_.cwiseMin(other.lower_);
  upper_ = upper_.cwiseMax(other.upper_);
  modes_.insert(modes_.end(), other.modes_.begin(), other.modes_.end());
  evaluations += other.evaluations;
  envelope_.reset();
  prior_.reset();
}

bool Surface::widen_box() {
  outside = 0;
  for (Index side = 0; side < 2 * rank_; ++side)
    outside += envelope_->tail(side / 2, side % 2).mass;
  if (outside <= kMaxOutside) return false;
  prior_.reset();
  const Vector before = upper_ - lower_;
  const double share = kMaxOutside / double(8 * rank_);
  for (Index side = 0; side < 2 * rank_; ++side) {
    const Index k = side / 2;
    const auto [mass, rate] = envelope_->tail(k, side % 2);
    if (mass <= 2 * share) continue;
    const double more =
        (rate > 0 ? std::min(1.0, std::log(mass / share) / rate) : 1) * before[k] / 2;
    side % 2 ? upper_[k] += more : lower_[k] -= more;
  }
  constexpr double kNodeGrowth = 0.7;  // nodes_for() grows about as this power of the width.
  for (Index k = 0; k < rank_; ++k) {
    const double growth = std::pow((upper_[k] - lower_[k]) / before[k], kNodeGrowth);
    nodes_[k] = std::min(Chebyshev::kMaxNodes, Index(std::ceil(double(nodes_[k]) * growth)));
  }
  return true;
}

}  // namespace krongp
