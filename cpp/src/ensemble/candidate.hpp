// One way to model standardised runs.
#pragma once

#include "ensemble/ensemble.hpp"
#include "model/problem.hpp"

namespace krongp {

// Pooled ranges are shared too, but are estimated as if the standardised outputs had one variance:
// the outputs that are hard to predict then decide them, and not the easy ones.
// Saved emulators hold these numbers, so the lists only grow.
enum class Form : Index { shared, components, separate, pooled };
constexpr const char* kFormNames[] = {"shared ranges", "principal components", "separate outputs",
                                      "one variance"};

struct KernelChoice {
  const char* name;
  Family family;
  double alpha;
};
constexpr KernelChoice kKernelChoices[] = {
    {"Matern(2.5)", Family::matern, 2.5},
    {"PowerExponential(1.9)", Family::power_exponential, 1.9},
    {"PowerExponential(2.0)", Family::power_exponential, 2},
    {"Matern(1.5)", Family::matern, 1.5}};

// The least nugget. It bounds the conditioning, and with that the rounding of every prediction.
constexpr double kLeastEmulatorNugget = 1e-10;

// Each has an estimated nugget and the jointly robust prior.
struct Candidate {
  // Its model, on the inputs of `runs` and with the first output as its data.
  Problem problem(const Ensemble& runs) const;

  Form form;
  Index kernel;  // of kKernelChoices
  Index linear;  // 1 for a linear mean, and 0 for a constant one
  Index warped;  // 1 if its inputs go through an InputWarp
};

// y as a sum of parts, each with ranges of its own: single series times their loadings, and then,
// unless the outputs are separate, what is left of all outputs.
struct Decomposition {
  // For principal components, `scores` has an orthonormal row for each; otherwise it is empty.
  Decomposition(Form form, const Ensemble& runs, const Matrix& scores);

  Matrix loadings;            // (series, outputs)
  std::vector<Matrix> parts;  // each (cells, 1), but for what is left
};

// The scores of at most `most` principal components, which are zero where a run failed.
Matrix principal_scores(const Ensemble& runs, Index most);

}  // namespace krongp
