// Reads limits from mock trees of /proc and /sys.
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <map>

#include "harness.hpp"
#include "support/cgroup.hpp"

namespace {

namespace fs = std::filesystem;
using Files = std::map<std::string, std::string>;

const double kNone = krongp::CgroupLimits().bytes;
const std::string kUnified =
    "30 23 0:26 / /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n";

bool gives(const std::string& cgroup, const std::string& mountinfo, Files files, double bytes,
           double cpus) {
  const fs::path root = fs::temp_directory_path() / ("krongp-cgroup-" + std::to_string(getpid()));
  files["proc/self/cgroup"] = cgroup;
  files["proc/self/mountinfo"] = "23 1 8:1 / / rw - ext4 /dev/sda1 rw\n" + mountinfo;
  for (const auto& [name, text] : files) {
    fs::create_directories((root / name).parent_path());
    std::ofstream(root / name) << text << "\n";
  }
  const krongp::CgroupLimits limits = krongp::read_cgroup_limits(root.string());
  fs::remove_all(root);
  return limits.bytes == bytes && limits.cpus == cpus;
}

void the_tightest_ancestor_counts_and_no_sibling() {
  const Files files{{"cg/jobs/memory.max", "8000000000"},  {"cg/jobs/cpu.max", "400000 100000"},
                    {"cg/jobs/a/memory.max", "max"},       {"cg/jobs/a/cpu.max", "75000 50000"},
                    {"cg/jobs/a/x:y/memory.max", "5000"},  {"cg/jobs/a/x:y/cpu.max", "max 100000"},
                    {"cg/jobs/b/memory.max", "9000000000"}};
  CHECK(gives("0::/jobs/a/x:y", kUnified, files, 5000, 1.5));
  CHECK(gives("0::/jobs/a", kUnified, files, 8e9, 1.5));
  CHECK(gives("0::/jobs/b", kUnified, files, 8e9, 4));
  CHECK(gives("0::/jobs/unreadable", kUnified, files, 8e9, 4));
  CHECK(gives("0::/", kUnified, files, kNone, kNone));
}

void version_1_has_a_path_for_each_controller() {
  const std::string mounts =
      "33 32 0:30 / /cg/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
      "35 32 0:32 / /cg/cpuset rw - cgroup cgroup rw,cpuset\n"
      "36 32 0:33 / /cg/memory rw - cgroup cgroup rw,memory\n"
      "42 32 0:39 / /cg/unified rw - cgroup2 cgroup2 rw\n";
  const Files files{{"cg/memory/memory.limit_in_bytes", "9223372036854771712"},
                    {"cg/memory/m/memory.limit_in_bytes", "3000"},
                    {"cg/memory/c/memory.limit_in_bytes", "10"},
                    {"cg/cpu,cpuacct/c/cpu.cfs_quota_us", "50000"},
                    {"cg/cpu,cpuacct/c/cpu.cfs_period_us", "100000"},
                    {"cg/cpu,cpuacct/c/d/cpu.cfs_quota_us", "-1"},
                    {"cg/cpu,cpuacct/c/d/cpu.cfs_period_us", "100000"},
                    {"cg/cpu,cpuacct/m/cpu.cfs_quota_us", "1000"},
                    {"cg/cpu,cpuacct/m/cpu.cfs_period_us", "100000"}};
  CHECK(gives("4:memory:/m/n\n3:cpuset:/m\n2:cpu,cpuacct:/c/d\n0::/c", mounts, files, 3000, 0.5));
}

void a_container_mounts_a_part_of_the_hierarchy() {
  const std::string mount = "36 32 0:33 /pod/a\\134x2db /my\\040cg ro - cgroup cgroup rw,memory\n";
  Files files{{"my cg/memory.limit_in_bytes", "7000"}, {"my cg/job/memory.limit_in_bytes", "600"}};
  CHECK(gives("4:memory:/pod/a\\x2db", mount, files, 7000, kNone));
  CHECK(gives("4:memory:/pod/a\\x2db/job", mount, files, 600, kNone));
  CHECK(gives("4:memory:/pod/a\\x2dbc", mount, files, kNone, kNone));
  files["my cg/memory.stat"] = "cache 1\nhierarchical_memory_limit 50\nhierarchical_memsw_limit 2";
  CHECK(gives("4:memory:/pod/a\\x2db", mount, files, 50, kNone));

  const Files namespaced{{"cg/memory.max", "4000"}, {"cg/cpu.max", "200000 100000"}};
  CHECK(gives("0::/", kUnified, namespaced, 4000, 2));
  CHECK(gives("0::/../elsewhere", kUnified, namespaced, kNone, kNone));
}

void broken_files_set_no_limit() {
  CHECK(gives("", "", {}, kNone, kNone));
  CHECK(gives("", "", {{"sys/fs/cgroup/memory.max", "4000"}}, 4000, kNone));
  CHECK(gives("what\n:\n0::/a", " - cgroup\n1 2 3 \\ \\9 - cgroup2\n" + kUnified,
              {{"cg/memory.max", "lots"},
               {"cg/cpu.max", "100000 0"},
               {"cg/a/memory.max", ""},
               {"cg/a/cpu.max", "100000"}},
              kNone, kNone));
}

void the_cache_gives_what_was_read() {
  const krongp::CgroupLimits read = krongp::read_cgroup_limits("");
  for (int call = 0; call < 2; ++call)
    CHECK(krongp::cgroup_limits().bytes == read.bytes && krongp::cgroup_limits().cpus == read.cpus);
}

}  // namespace

int main() {
  the_tightest_ancestor_counts_and_no_sibling();
  version_1_has_a_path_for_each_controller();
  a_container_mounts_a_part_of_the_hierarchy();
  broken_files_set_no_limit();
  the_cache_gives_what_was_read();
  return failures != 0;
}
