// The saved forms: a tag of 8 bytes, and then little-endian words of 8 bytes.
#pragma once

#include <cstdint>
#include <cstring>
#include <string_view>

#include "support/check.hpp"

namespace krongp {

class Writer {
 public:
  template <class T>
  void operator()(const T* values, Index count) {
    static_assert(sizeof(T) == 8);
    for (Index i = 0; i < count; ++i) {
      std::uint64_t word;
      std::memcpy(&word, values + i, 8);
      for (int shift = 0; shift < 64; shift += 8) bytes.push_back(char(word >> shift));
    }
  }

  std::string bytes;
};

// Starts after the tag, which the caller has checked. It never reads past the end.
class Reader {
 public:
  Reader(std::string_view bytes, const char* if_damaged) : damaged(if_damaged), bytes_(bytes) {}

  template <class T>
  void operator()(T* values, Index count) {
    static_assert(sizeof(T) == 8);
    require(left() >= count, damaged);
    for (Index i = 0; i < count; ++i) {
      std::uint64_t word = 0;
      for (int shift = 0; shift < 64; shift += 8)
        word |= std::uint64_t(std::uint8_t(bytes_[at_++])) << shift;
      std::memcpy(values + i, &word, 8);
    }
  }

  Index left() const { return Index(bytes_.size() - at_) / 8; }

  const char* const damaged;

 private:
  std::string_view bytes_;
  std::size_t at_ = 8;
};

}  // namespace krongp
