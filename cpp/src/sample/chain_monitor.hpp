// Watches a chain whose data change, for what a sample of those data would have warned of.
#pragma once

#include "sample/proposal.hpp"
#include "sample/walker.hpp"

namespace krongp {

// It only reports, and so leaves the draws as they would be without it.
class ChainMonitor {
 public:
  void note_new_data() { held_ = 0, audited_ = false; }

  // Call after each step, to count it.
  void note_step(const Problem& problem, const Walker& walker);

  // What the steps so far have shown that has not been said yet.
  std::vector<Warning> report(const Problem& problem, const Proposal& proposal, Walker& walker);

 private:
  // A search for the modes costs about as much as this many steps. It is made for data that are
  // held for as long, and at ever longer intervals for data that keep changing.
  static constexpr Index kAuditSteps = 500;

  Index steps_ = 0, near_edge_ = 0;  // since the last warning of the edge
  Index trajectories_ = 0;           // steps since divergences were last counted
  Index on_plateau_ = 0;             // of those
  Index unmoved_ = 0, accepted_ = 0;
  Index held_ = 0, unaudited_ = 0, interval_ = kAuditSteps;
  bool audited_ = true;
};

}  // namespace krongp
