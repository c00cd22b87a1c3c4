// A chain between two steps, and its saved form. docs/saving.md gives the format.
#pragma once

#include "sample/dynamics.hpp"
#include "sample/proposal.hpp"

namespace krongp {

struct ChainState {
  // Reads the state of a chain on `problem`, whose nugget the state may have fixed.
  static ChainState read(const std::string& bytes, const Problem& problem);
  std::string write() const;

  static constexpr const char* kMismatch =
      "the chain's state is damaged or belongs to another model; resume with the model that it was "
      "made from";

  double jitter = 0, nugget = 0;
  bool imputes = false, complete_prior = false;
  Random::State random{};
  double ceiling = 0, precision_rate = 0, sigma2 = 0;
  double log_density = 0;  // or if the chain imputes, the log of the detrended y's sum of squares
  Vector u;
  std::vector<Proposal::Component> components;
  std::vector<Dynamics> regions;  // empty unless the chain is Hamiltonian
  Vector rates;
  std::vector<double> theta;
  Vector output_rates;  // these two are empty without outputs
  std::vector<double> output_sigma2;
  std::vector<double> y;  // empty unless it was replaced
};

}  // namespace krongp
