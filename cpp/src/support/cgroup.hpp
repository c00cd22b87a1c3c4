// The limits that Linux control groups put on this process, as in a container or a batch job.
#pragma once

#include <limits>
#include <string>

namespace krongp {

// The tightest over the process's cgroup and its ancestors; infinite where there is none.
struct CgroupLimits {
  double bytes = std::numeric_limits<double>::infinity();
  double cpus = std::numeric_limits<double>::infinity();  // CPU time per unit of wall time
};

// Reads versions 1 and 2 from the /proc and the mounts below `root`, which is "" outside tests.
// A file that is absent or malformed sets no limit.
CgroupLimits read_cgroup_limits(const std::string& root);

// This process's, at most a second old. It takes no lock, so a fork cannot inherit a held one.
CgroupLimits cgroup_limits();

}  // namespace krongp
