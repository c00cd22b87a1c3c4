// Errors, warnings, array views and run control, shared by the whole interface.
#pragma once

#include <cstddef>
#include <functional>
#include <stdexcept>
#include <string>
#include <vector>

#include "krongp/export.h"

namespace krongp {

// An argument is wrong. The message names the cause and the cure.
struct KRONGP_API InputError : std::invalid_argument {
  using std::invalid_argument::invalid_argument;
};

// The model cannot be evaluated in double precision where it was asked to be.
struct KRONGP_API NumericalError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// Control::monitor returned false. Every object stays usable.
struct KRONGP_API Interrupted : std::runtime_error {
  Interrupted() : std::runtime_error("interrupted") {}
};

// Something the caller should hear about a result. The library itself never prints.
struct Warning {
  enum class Kind { jitter, accuracy, convergence };
  Kind kind;
  std::string message;
};

// Borrowed, contiguous numbers. Arrays of several dimensions have their last axis fastest.
struct View {
  const double* data = nullptr;
  std::size_t size = 0;

  View() = default;
  View(const double* first, std::size_t count) : data(first), size(count) {}
  View(const std::vector<double>& values) : data(values.data()), size(values.size()) {}
  double operator[](std::size_t i) const { return data[i]; }
};

struct Progress {
  const char* stage;
  std::size_t done;
  std::size_t total;  // 0 when the stage's length is not known in advance
};

// How one call runs. Results never depend on it.
struct Control {
  // Most threads to use; 0 means default_threads(). They end before the call returns.
  int threads = 0;
  // Called on the calling thread about ten times a second. Return false to stop the call.
  std::function<bool(const Progress&)> monitor;
};

// The CPUs that this process may run on, capped by its cgroups' CPU quota, rounded up, and by
// OMP_NUM_THREADS if that is set.
KRONGP_API int default_threads();

// Throws InputError if `doubles` numbers exceed physical memory or this process's limit on it:
// RLIMIT_AS, or that of its cgroup or any ancestor. Cgroups are read at most once a second.
KRONGP_API void require_memory(double doubles, const std::string& what, const char* cure);

struct BuildInfo {
  std::string version, simd, eigen, compiler;
};

KRONGP_API BuildInfo build_info();

}  // namespace krongp
