#include "sample/chain_monitor.hpp"

#include "sample/mixing.hpp"

namespace krongp {
namespace {

// The first steps are judged as a part of this many, since a few near the edge mean nothing.
constexpr double kLeastSteps = 1000;
// Steps without a move, which a chain that accepts one proposal in twenty would never take.
constexpr Index kStuckSteps = 200;
// The log of how far the proposal may fall short of a mode, for the chain still to get there.
constexpr double kShortfall = 4;

// The squared distance, in standard deviations, within which a random walk links two modes.
constexpr double kNeighbouring = 16;

constexpr const char* kRestart = "; start a new chain on a model of this y";

// What a new chain on these data would have been told, and whether this one can stand in for it.
std::vector<Warning> audit(const Problem& problem, const Proposal& proposal, const State& current) {
  std::optional<Start> start;
  try {
    start.emplace(problem);
  } catch (const NumericalError& error) {
    return {{Warning::Kind::accuracy, text("with the chain's new y, ", error.what())}};
  }
  std::vector<Warning> warnings;
  for (const auto& [kind, message] : start->warnings)
    warnings.push_back({kind, "with the chain's new y, " + message});

  const Proposal wanted(start->modes);
  const Index here = wanted.likeliest(current.u);
  // Densities on two completions cannot be compared.
  bool unreached =
      !problem.imputes() &&
      current.log_density() < start->modes[here].peak - farthest_fall(current.u.size());
  for (Index k = 0; k < Index(start->modes.size()); ++k) {
    const Mode& mode = start->modes[k];
    const double gap = std::max(mode.shape.distance(start->modes[here].u),
                                start->modes[here].shape.distance(mode.u));
    const auto short_at = [&](const Vector& u) {
      return proposal.log_density(u) < wanted.log_density(u) - kShortfall;
    };
    unreached |= mode.share > kNotableShare && gap > kNeighbouring &&
                 (short_at(mode.u) || short_at(start->modes[here].u));
  }
  if (unreached) {
    warnings.push_back({Warning::Kind::convergence,
                        text("the posterior of the new y has a mode that this chain, which warmed "
                             "up on other data, seldom or never reaches",
                             kRestart)});
  }
  return warnings;
}

}  // namespace

void ChainMonitor::note_step(const Problem& problem, const Walker& walker) {
  on_plateau_ += on_plateau(problem, walker.current->u);
  ++steps_, ++held_, ++trajectories_;
  unaudited_ += !audited_;
  near_edge_ += walker.near_edge();
  unmoved_ = walker.tally.accepted == accepted_ ? unmoved_ + 1 : 0;
  accepted_ = walker.tally.accepted;
}

std::vector<Warning> ChainMonitor::report(const Problem& problem, const Proposal& proposal,
                                          Walker& walker) {
  std::vector<Warning> warnings;
  if (!audited_ && (held_ >= kAuditSteps || unaudited_ >= interval_)) {
    warnings = audit(problem, proposal, *walker.current);
    if (held_ < kAuditSteps) interval_ *= 2;
    audited_ = true;
    unaudited_ = 0;
  }
  walker.tally.near_edge = near_edge_;
  if (cut_off(walker.tally, std::max(double(steps_), kLeastSteps))) {
    warnings.push_back(cut_off_warning(problem));
    steps_ = near_edge_ = walker.tally.failed = walker.tally.attempts = 0;
  }
  if (trajectories_ >= Index(kLeastSteps)) {
    if (auto warning = divergence_warning(walker.tally.divergent, trajectories_))
      warnings.push_back(*warning);
    if (auto warning = plateau_warning(problem, on_plateau_, trajectories_))
      warnings.push_back(*warning);
    trajectories_ = on_plateau_ = walker.tally.divergent = 0;
  }
  if (unmoved_ >= kStuckSteps) {
    warnings.push_back({Warning::Kind::convergence,
                        text("the chain has not moved in ", kStuckSteps, " steps", kRestart)});
    unmoved_ = 0;
  }
  return warnings;
}

}  // namespace krongp
