// Input checks and the messages that they raise.
#pragma once

#include <cstddef>
#include <initializer_list>
#include <string>
#include <type_traits>

#include "krongp/common.hpp"

namespace krongp {

using Index = std::ptrdiff_t;

// Some words or a number in a message. Messages are many, so each is a list of these and not an
// instance of a template.
class Phrase {
 public:
  Phrase(const char* words) : kind_(Kind::words), words_(words) {}
  Phrase(const std::string& words) : Phrase(words.c_str()) {}
  Phrase(double number) : kind_(Kind::real), real_(number) {}
  template <class Whole, std::enable_if_t<std::is_integral_v<Whole>, int> = 0>
  Phrase(Whole number)
      : kind_(std::is_signed_v<Whole> ? Kind::whole : Kind::count), whole_(number) {}

  static std::string join(std::initializer_list<Phrase> phrases);
  [[noreturn]] static void refuse(std::initializer_list<Phrase> phrases);  // throws InputError

 private:
  enum class Kind { words, real, whole, count } kind_;
  union {
    const char* words_;
    double real_;
    long long whole_;
  };
};

template <class... Parts>
[[gnu::always_inline]] inline std::string text(const Parts&... parts) {
  return Phrase::join({Phrase(parts)...});
}

// `value` to two significant digits.
std::string rounded(double value);

template <class... Parts>
[[gnu::always_inline]] inline void require(bool condition, const Parts&... parts) {
  if (!condition) Phrase::refuse({Phrase(parts)...});
}

// exp of this, and of its negative, is a normal number.
constexpr double kLargestExponent = 700;

// Whether a size is from 1e-100 to 1e100, so that sums of its squares neither overflow nor vanish.
inline bool moderate(double size) { return size > 1e-100 && size < 1e100; }

void require_finite(View values, const std::string& name);

}  // namespace krongp
