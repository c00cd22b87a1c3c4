// The stages by which scales and then candidates are chosen. Each stage's jobs are independent.
#pragma once

#include "ensemble/record.hpp"

namespace krongp {

class Search {
 public:
  Search(Ensemble runs, Index failed_runs, std::uint64_t seed);

  const std::vector<Job>& jobs() const { return jobs_; }  // none once the search is over
  const char* stage() const;
  void record(std::vector<Trial> trials);
  Record finish() const;

 private:
  enum class Stage { scales, inputs, inputs_together, warps, kernels, means, forms, over };

  // Which of the inputs and of the scored outputs are modelled by their logarithms.
  struct Logs {
    bool operator==(const Logs& other) const {
      return inputs == other.inputs && outputs == other.outputs;
    }
    Flags inputs, outputs;
  };
  // A choice of those, and its errors in each output's own standard deviations.
  struct Tried {
    Logs logs;
    Vector rms, loss;  // by output
    double likelihood;
  };

  void plan();
  void plan_scales();
  void settle_outputs();
  void plan_warps();
  void plan_kernels();
  void plan_means();
  void plan_forms();
  Job job(const Logs& logs, const Candidate& candidate, Job::Task task) const;
  void try_logs(const Logs& logs, Job::Task task);
  // For each kernel, its best candidate so far; the best of those first.
  std::vector<Candidate> best_by_kernel() const;
  // Adds a job for each candidate in turn, while they take no more than these flops.
  void try_candidates(const std::vector<Candidate>& candidates, double flops,
                      std::size_t fewest = 0);
  void note_scales(const std::vector<Trial>& trials);
  void note_inputs(const std::vector<Trial>& trials);
  void note_warps(const std::vector<Trial>& trials);
  Shape held_cells() const;
  double score(const Trial& trial) const;

  Ensemble runs_, scored_;  // the second with some of the outputs that vary
  Index failed_runs_;
  std::uint64_t seed_;
  Shape scored_outputs_;
  bool all_scored_;
  std::vector<Fold> folds_;
  Flags positive_;     // of all outputs
  Shape wide_inputs_;  // that span decades

  Stage stage_ = Stage::scales;
  std::vector<Job> jobs_;
  std::vector<Logs> pending_;  // of each job, in the first three stages
  std::vector<Tried> tried_;
  Logs chosen_, proposed_;
  double likelihood_ = 0;  // with the chosen ones
  Matrix observed_;        // at the folds' cells, on the chosen scales
  Matrix bends_;           // as a Job has them; empty if there are none
  std::vector<Trial> trials_;
};

}  // namespace krongp
