#include "sample/mixing.hpp"

#include "model/propriety.hpp"
#include "sample/proposal.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The share of the draws that may lie near the edge of what can be evaluated.
constexpr double kEdgeShare = 0.005;
// Where the edge is abrupt no draw lies near it, but then this share of the proposals fails.
constexpr double kFailedShare = 0.25;
// Chains with fewer moves than this in so many proposals have no effective draws to speak of.
constexpr Index kFewMoves = 10, kManyProposals = 400;
// The standard error allowed in a mode's share of the draws.
constexpr double kShareError = 0.03;

// Fewer visits to a mode than the first say little of its share, and none counts as the second.
constexpr double kFewEntries = 5, kNoEntry = 0.25;

Vector unbounded_draw(const Draws& draws, Index at) {
  const Parameters& parameters = *draws.problem.parameters;
  const Vector values = parameters.join(&draws.xi[at * parameters.xi_size()], draws.nugget[at]);
  return parameters.to_unbounded(view_of(values));
}

// A share of the draws is known only as well as the chains' visits to its mode are many.
std::optional<Warning> unsure_shares(const Start& start, const Draws& draws, Method method) {
  const Proposal laplace(start.modes);
  const Index count = Index(laplace.components().size());
  if (count == 1) return {};
  Vector shares = Vector::Zero(count), entries = Vector::Zero(count);
  for (Index at = 0, last = 0; at < draws.chains * draws.length; ++at) {
    if (at % 4096 == 0) checkpoint();
    const Index mode = laplace.likeliest(unbounded_draw(draws, at));
    shares[mode] += 1 / double(draws.chains * draws.length);
    entries[mode] += at % draws.length > 0 && mode != last;
    last = mode;
  }
  for (Index k = 0; k < count; ++k) {
    // The mode's own weight stands in where the chains have seen too little of it.
    const double share = std::max(shares[k], entries[k] < kFewEntries ? start.modes[k].share : 0);
    const double variance = 2 * std::pow(share * (1 - share), 2) / std::max(entries[k], kNoEntry);
    if (variance <= kShareError * kShareError) continue;
    return Warning{
        Warning::Kind::convergence,
        text(
            "the posterior has separate modes and the chains seldom or never move between them, so "
            "their shares of the draws are not reliable; ",
            method == Method::gibbs ? "use the automatic method" : "ask for more draws")};
  }
  return {};
}

}  // namespace

bool cut_off(const Tally& tally, double draws) {
  return (tally.failed > 0 && double(tally.near_edge) > kEdgeShare * draws) ||
         double(tally.failed) > kFailedShare * std::max(draws, double(tally.attempts));
}

Warning cut_off_warning(const Problem& problem) {
  return {Warning::Kind::accuracy,
          text("the chains press against the edge of what double precision can evaluate, and "
               "proposals beyond it are rejected, so a tail of the posterior is cut off; fix "
               "jitter above ",
               std::max(1e-12, problem.jitter), " or use a rougher kernel")};
}

bool on_plateau(const Problem& problem, const Vector& u) {
  constexpr double kNearBound = 4.6;  // within a factor of a hundred
  return prior_margin(problem, u) < kNearBound;
}

std::optional<Warning> plateau_warning(const Problem& problem, Index there, Index draws) {
  if (double(there) <= kEdgeShare * double(draws) || !needs_bounds(problem)) return {};
  return Warning{Warning::Kind::accuracy,
                 text(there, " of ", draws,
                      " draws have a range far beyond the raster, where the independence Jeffreys "
                      "posterior is flat, so it depends on that prior's bounds; use the reference "
                      "prior")};
}

std::optional<Warning> divergence_warning(Index divergent, Index trajectories) {
  // A divergent trajectory is rejected and the chain stays exact. Many of them, though, mark a
  // region that it enters and leaves too seldom for a run of ordinary length.
  constexpr double kDivergentShare = 0.03;
  constexpr Index kFewDivergent = 10;
  if (divergent < kFewDivergent || double(divergent) <= kDivergentShare * double(trajectories))
    return {};
  return Warning{
      Warning::Kind::convergence,
      text(divergent, " of ", trajectories,
           " trajectories diverged, so a narrow part of the "
           "posterior may be under-sampled; ask for more warm-up, or use a rougher kernel")};
}

bool stuck(const Tally& tally) {
  return tally.proposed >= kManyProposals && tally.accepted < kFewMoves;
}

std::vector<Warning> mixing_warnings(const Start& start, const Draws& draws, Method method) {
  std::vector<Warning> warnings;
  const Tally tally = draws.total();
  if (cut_off(tally, double(draws.chains * draws.length)))
    warnings.push_back(cut_off_warning(draws.problem));
  if (stuck(tally)) {
    warnings.push_back({Warning::Kind::convergence,
                        text("the chains have not converged: they moved ", tally.accepted,
                             " times in ", tally.proposed, " proposals; ",
                             method == Method::gibbs ? "use the automatic method"
                                                     : "ask for more warm-up and more draws")});
  }
  if (auto warning = divergence_warning(tally.divergent, tally.proposed))
    warnings.push_back(*warning);
  if (auto warning = unsure_shares(start, draws, method)) warnings.push_back(*warning);
  const Index count = has_bounded_prior(draws.problem) ? draws.chains * draws.length : 0;
  Index flat = 0;
  for (Index at = 0; at < count; ++at) flat += on_plateau(draws.problem, unbounded_draw(draws, at));
  if (auto warning = plateau_warning(draws.problem, flat, count)) warnings.push_back(*warning);
  return warnings;
}

}  // namespace krongp
