// Input checks and the messages that they raise.
#pragma once

#include <cstddef>
#include <sstream>
#include <string>

#include "krongp/common.hpp"

namespace krongp {

using Index = std::ptrdiff_t;

template <class... Parts>
std::string text(const Parts&... parts) {
  std::ostringstream out;
  out.imbue(std::locale::classic());
  out.precision(10);
  (out << ... << parts);
  return out.str();
}

// `value` to two significant digits.
std::string rounded(double value);

template <class... Parts>
void require(bool condition, const Parts&... parts) {
  if (!condition) throw InputError(text(parts...));
}

// Whether a size is from 1e-100 to 1e100, so that sums of its squares neither overflow nor vanish.
inline bool moderate(double size) { return size > 1e-100 && size < 1e100; }

void require_finite(View values, const std::string& name);

}  // namespace krongp
