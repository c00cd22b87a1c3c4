#include "support/check.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <sstream>

#include "support/cgroup.hpp"

namespace krongp {
namespace {

double memory_limit() {
  double bytes = double(sysconf(_SC_PHYS_PAGES)) * double(sysconf(_SC_PAGESIZE));
  rlimit limit{};
  if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY) {
    bytes = std::min(bytes, double(limit.rlim_cur));
  }
  // Past a cgroup's limit the kernel kills the process instead of failing an allocation.
  return std::min(bytes, cgroup_limits().bytes);
}

}  // namespace

std::string Phrase::join(std::initializer_list<Phrase> phrases) {
  std::ostringstream out;
  out.imbue(std::locale::classic());
  out.precision(10);
  for (const Phrase& phrase : phrases) {
    if (phrase.kind_ == Kind::words) out << phrase.words_;
    if (phrase.kind_ == Kind::real) out << phrase.real_;
    if (phrase.kind_ == Kind::whole) out << phrase.whole_;
    if (phrase.kind_ == Kind::count) out << static_cast<unsigned long long>(phrase.whole_);
  }
  return out.str();
}

void Phrase::refuse(std::initializer_list<Phrase> phrases) { throw InputError(join(phrases)); }

std::string rounded(double value) {
  std::ostringstream out;
  out.imbue(std::locale::classic());
  out.precision(std::abs(value) >= 10 && std::abs(value) < 1e3 ? 3 : 2);
  out << value;
  return out.str();
}

void require_finite(View values, const std::string& name) {
  require(values.data || values.size == 0, name, " is a null pointer; pass an array");
  for (std::size_t i = 0; i < values.size; ++i) {
    require(std::isfinite(values[i]), name, " holds ", values[i], " at flat position ", i,
            "; every value must be finite");
  }
}

void require_memory(double doubles, const std::string& what, const char* cure) {
  const double bytes = 8 * doubles;
  if (bytes < 3e7) return;
  const double limit = memory_limit();
  require(bytes <= limit, what, " needs ", rounded(bytes / 1e9),
          " GB of memory but the limit here is ", rounded(limit / 1e9), " GB; ", cure);
}

}  // namespace krongp
