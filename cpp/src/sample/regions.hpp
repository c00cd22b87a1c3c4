// How a posterior is divided among dynamics, each of which suits one shape.
#pragma once

#include "sample/dynamics.hpp"

namespace krongp {

using Probes = std::vector<const Probe*>;

// Modes share a region unless a deep valley or a long way lies between them.
std::vector<Dynamics> regions_of(const Start& start);

// If the chains' visits form two humps along some parameter, moves the probes of one from `probes`
// and returns them. Otherwise returns none.
Probes split_off(Probes& probes);

}  // namespace krongp
