// All that a stacked emulator is made from, and the saved forms of that, of jobs and of trials.
// docs/saving.md gives the emulator's format.
#pragma once

#include "ensemble/stacking.hpp"
#include "krongp/stacked_emulator.hpp"

namespace krongp {

struct Record {
  struct Entry {
    Estimates estimates;  // without u for a candidate that is no member
    double score, weight;
  };

  Ensemble runs;  // in the user's units
  Index failed_runs = 0, folds = 0, trials = 0;
  Flags logged_inputs, logged_outputs;
  Matrix scales_tried;  // a row for each Selection::Scales
  // The best first. The first with shared ranges is a member even with no weight, since joint draws
  // take their correlations from it.
  std::vector<Entry> entries;
  Shape apart;  // as in Stack, but of all outputs
  Matrix own_weights;
  double freedom = 0, stretch = 1;
  Vector stretches;  // of every output
  Shape held_cells, scored_outputs;
  Matrix held_mean, held_scale;  // standardised
};

std::string to_bytes(const Record& record);
std::string to_bytes(const Job& job);
std::string to_bytes(const Trial& trial);

// Whatever the bytes are, each throws InputError or returns something whose sizes and indices
// agree.
Record read_record(std::string_view bytes);
Job read_job(std::string_view bytes);
Trial read_trial(std::string_view bytes);

inline constexpr const char* kDamagedEmulator =
    "the emulator's bytes are truncated or damaged; export it again";

}  // namespace krongp
