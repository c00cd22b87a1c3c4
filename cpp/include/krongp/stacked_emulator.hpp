// From a simulator's runs to an emulator, with the model chosen by cross-validation.
//
// Several Gaussian processes are fitted, and refitted without each fold of the runs. The emulator
// is the weighted mean of them that predicted the folds best, with intervals scaled to their
// errors.
#pragma once

#include "krongp/emulator.hpp"

namespace krongp {

struct EmulateOptions {
  std::uint64_t seed = 0;  // of the folds
};

// What was tried and chosen. A score is a root mean square error on the folds, in standard
// deviations of each output, or of its logarithm where that is what is modelled.
struct Selection {
  struct Candidate {
    std::string form, kernel, mean;
    bool warped;  // whether each input was bent, by as much as the runs suggest
    double score, weight;
  };
  // A choice of logarithms. Its score is of the outputs themselves, under one fixed candidate.
  struct Scales {
    std::size_t logged_inputs, logged_outputs;
    double score;
  };

  std::vector<Candidate> candidates;  // the best first
  std::vector<Scales> scales;         // empty if there was no choice
  std::vector<bool> logged_inputs, logged_outputs, constant_inputs;
  std::vector<std::size_t> outputs_apart;  // those with weights of their own
  std::size_t runs = 0, failed_runs = 0, folds = 0;
  std::size_t trials =
      0;               // the runs that were left out, or the values of inputs where whole ones went
  double score = 0;    // of the weighted mean, with weights from the other folds
  double stretch = 1;  // of the candidates' own intervals
  double freedom = 0;  // of the Student t that the errors follow
};

// The predictions of runs that were left out, for some or all of the outputs, with 95% intervals.
struct HeldOut {
  std::vector<std::size_t> outputs;
  std::vector<double> observed;  // (runs, outputs), as is the next
  Prediction prediction{0};
};

// Immutable, cheap to copy, and safe to use from several threads at once. Points are rows of all
// the inputs, and results have a row of all the outputs for each.
class KRONGP_API StackedEmulator {
 public:
  // Reads what save() wrote. Any other bytes give an InputError.
  static StackedEmulator load(const void* bytes, std::size_t size, const Control& control = {});
  std::string save() const;

  std::size_t inputs() const;
  std::size_t outputs() const;
  const Selection& selection() const;
  HeldOut held_out() const;

  // The predictive mean at one point. It allocates nothing unless it throws, and works in the
  // caller's workspace_size() numbers, which no other thread may use meanwhile.
  void mean(const double* point, double* workspace, double* out) const;
  std::size_t workspace_size() const;

  // What new runs would give, noise included. For an output that is modelled by its logarithm the
  // mean is the median, and the sd is that of the logarithm times it.
  void predict(View points, double level, const PredictionView& out,
               const Control& control = {}) const;
  // Each `out` has room for `room` numbers: (points, outputs, inputs), and (size, points, outputs).
  void gradient(View points, double* out, std::size_t room, const Control& control = {}) const;
  void simulate(View points, std::size_t size, std::uint64_t seed, double* out, std::size_t room,
                const Control& control = {}) const;
  SobolIndices sobol(const SobolOptions& options = {}, const Control& control = {}) const;

  struct Impl;

 private:
  friend class EmulatorSearch;
  explicit StackedEmulator(std::shared_ptr<const Impl> impl) : impl_(std::move(impl)) {}

  std::shared_ptr<const Impl> impl_;
};

// The search in stages, for a host that spreads the fits over its own workers. The result does not
// depend on where they run, provided that the instruction set is the same.
class KRONGP_API EmulatorSearch {
 public:
  // `y` has an axis for each factor and a last one of `outputs`. Scattered runs are one factor. A
  // run that failed is NaN in every output. The factors' kernels are not used.
  EmulatorSearch(std::vector<Factor> factors, View y, std::size_t outputs,
                 const EmulateOptions& options = {}, const Control& control = {});
  EmulatorSearch(EmulatorSearch&&) noexcept;
  ~EmulatorSearch();

  // The present stage's independent jobs, or none once the search is over; and its name.
  const std::vector<std::string>& jobs() const;
  const char* stage() const;
  static std::string run(const std::string& job, const Control& control = {});
  // Takes each job's result, in order, and goes on to the next stage.
  void record(const std::vector<std::string>& results, const Control& control = {});
  StackedEmulator finish(const Control& control = {}) const;

 private:
  struct Impl;
  std::unique_ptr<Impl> impl_;
};

// The whole search, on this process's threads.
KRONGP_API StackedEmulator emulate(std::vector<Factor> factors, View y, std::size_t outputs,
                                   const EmulateOptions& options = {}, const Control& control = {});

}  // namespace krongp
