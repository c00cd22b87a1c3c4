// Maximum likelihood for each kernel's alpha, as Section 4.2 advises.
#pragma once

#include "estimate/mode_search.hpp"

namespace krongp {

struct Roughness {
  Problem problem;  // with the estimates in its kernels and its jitter fixed
  Vector u;         // the maximum of the likelihood there
  bool converged = false;
  std::vector<Warning> warnings;
};

Roughness estimate_roughness(const Problem& problem);

}  // namespace krongp
