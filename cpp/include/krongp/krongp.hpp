// The whole C++ interface. It uses the standard library alone; Eigen stays inside.
#pragma once

#include "krongp/chain.hpp"
#include "krongp/emulator.hpp"
#include "krongp/kronecker.hpp"
#include "krongp/model.hpp"
#include "krongp/stacked_emulator.hpp"
