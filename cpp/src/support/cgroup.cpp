#include "support/cgroup.hpp"

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <vector>

namespace krongp {
namespace {

using Strings = std::vector<std::string>;

// A reading opens a dozen files, and limits change rarely: when a job is moved or resized.
constexpr auto kLimitsLifetime = std::chrono::seconds(1);

// Empty if the file cannot be read. Mode "e" keeps it from a program that another thread starts.
std::string contents(const std::string& path) {
  const auto close = [](std::FILE* file) { std::fclose(file); };
  const std::unique_ptr<std::FILE, decltype(close)> file(std::fopen(path.c_str(), "re"), close);
  std::string result;
  char block[BUFSIZ];
  for (std::size_t size; file && (size = std::fread(block, 1, sizeof block, file.get())) > 0;)
    result.append(block, size);
  return result;
}

Strings split(const std::string& whole, char separator) {
  Strings parts;
  for (std::size_t first = 0, last; first < whole.size(); first = last + 1) {
    last = std::min(whole.find(separator, first), whole.size());
    if (last > first) parts.push_back(whole.substr(first, last - first));
  }
  return parts;
}

bool contains(const Strings& parts, const std::string& wanted) {
  return std::find(parts.begin(), parts.end(), wanted) != parts.end();
}

// mountinfo writes a space or a backslash in a path as a backslash and three octal digits.
std::string unescaped(std::string path) {
  for (std::size_t at = 0; (at = path.find('\\', at)) != std::string::npos; ++at)
    path.replace(at, 4, 1, char(std::strtol(path.substr(at + 1, 3).c_str(), nullptr, 8)));
  return path;
}

// Not positive for "max", -1 and nonsense, which all mean no limit.
double whole_number(const std::string& word) {
  return double(std::strtoll(word.c_str(), nullptr, 10));
}

void tighten(double& limit, double amount, double period = 1) {
  if (amount > 0 && period > 0) limit = std::min(limit, amount / period);
}

// The limits that one cgroup's folder sets. It holds the files of one version only.
void read_folder(const std::string& folder, bool unified, CgroupLimits& limits) {
  const auto value = [&](const char* name) { return whole_number(contents(folder + name)); };
  if (unified) {
    tighten(limits.bytes, value("/memory.max"));
    const Strings cpu = split(contents(folder + "/cpu.max"), ' ');
    if (cpu.size() == 2) tighten(limits.cpus, whole_number(cpu[0]), whole_number(cpu[1]));
    return;
  }
  tighten(limits.bytes, value("/memory.limit_in_bytes"));
  tighten(limits.cpus, value("/cpu.cfs_quota_us"), value("/cpu.cfs_period_us"));
  // This figure also covers the ancestors that a container's mount hides.
  for (const std::string& line : split(contents(folder + "/memory.stat"), '\n')) {
    const Strings words = split(line, ' ');
    if (words.size() == 2 && words[0] == "hierarchical_memory_limit")
      tighten(limits.bytes, whole_number(words[1]));
  }
}

// A mounted hierarchy: the folder `point` shows the cgroup whose path has the parts `top`.
struct CgroupMount {
  bool unified;
  Strings controllers, top;
  std::string point;
};

// A line is "id parent device top point options [tags] - type source controllers".
std::vector<CgroupMount> cgroup_mounts(const std::string& root) {
  std::vector<CgroupMount> mounts;
  for (const std::string& line : split(contents(root + "/proc/self/mountinfo"), '\n')) {
    const std::size_t dash = line.find(" - cgroup");
    if (dash == std::string::npos) continue;
    const Strings place = split(line.substr(0, dash), ' '), kind = split(line.substr(dash), ' ');
    if (place.size() < 5) continue;
    mounts.push_back({kind[1] == "cgroup2", split(kind.back(), ','),
                      split(unescaped(place[3]), '/'), root + unescaped(place[4])});
  }
  return mounts;
}

// Reads each cgroup from the mount's top down to `path`; false if `path` is not below that top.
bool read_lineage(const CgroupMount& mount, const Strings& path, CgroupLimits& limits) {
  const auto [rest, below] =
      std::mismatch(mount.top.begin(), mount.top.end(), path.begin(), path.end());
  if (rest != mount.top.end() || (below != path.end() && *below == "..")) return false;
  std::string folder = mount.point;
  read_folder(folder, mount.unified, limits);
  for (auto part = below; part != path.end(); ++part)
    read_folder(folder += "/" + *part, mount.unified, limits);
  return true;
}

}  // namespace

CgroupLimits read_cgroup_limits(const std::string& root) {
  CgroupLimits limits;
  const std::vector<CgroupMount> mounts = cgroup_mounts(root);
  bool search = false;
  // A line is "id:controllers:path". Version 2 names no controllers, and a path may hold colons.
  for (const std::string& line : split(contents(root + "/proc/self/cgroup"), '\n')) {
    const std::size_t first = line.find(':'), second = line.find(':', first + 1);
    if (second == std::string::npos) continue;
    const Strings controllers = split(line.substr(first + 1, second - first - 1), ',');
    const Strings path = split(line.substr(second + 1), '/');
    for (const CgroupMount& mount : mounts) {
      const auto shared = [&](const char* name) {
        return contains(controllers, name) && contains(mount.controllers, name);
      };
      if (mount.unified ? controllers.empty() : shared("memory") || shared("cpu"))
        search |= read_lineage(mount, path, limits);
    }
  }
  if (!search) {  // A sandbox may hide /proc, and still mount its own cgroup in the usual place.
    read_folder(root + "/sys/fs/cgroup", true, limits);
    read_folder(root + "/sys/fs/cgroup/memory", false, limits);
    read_folder(root + "/sys/fs/cgroup/cpu", false, limits);
  }
  return limits;
}

CgroupLimits cgroup_limits() {
  // Racing threads may each read the files. None of these has a destructor to run at exit.
  static std::atomic<double> bytes{0}, cpus{0};
  static std::atomic<std::chrono::steady_clock::rep> expiry{0};
  static std::atomic<pid_t> reader{0};  // A forked child is often put in a cgroup of its own.
  const auto now = std::chrono::steady_clock::now().time_since_epoch();
  const pid_t process = getpid();
  if (reader != process || now.count() >= expiry) {
    const CgroupLimits limits = read_cgroup_limits("");
    bytes = limits.bytes;
    cpus = limits.cpus;
    expiry = (now + kLimitsLifetime).count();
    reader = process;
  }
  return {bytes, cpus};
}

}  // namespace krongp
