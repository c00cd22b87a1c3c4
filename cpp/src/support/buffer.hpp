// Cache-line-aligned storage for the large arrays.
#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <memory>
#include <new>

#include "support/check.hpp"

namespace krongp {

class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index size) { reserve(size); }

  // Room for `size` numbers, uninitialised. Allocates only to grow, and then keeps nothing.
  double* reserve(Index size) {
    if (size > capacity_) grow(size);
    return data();
  }

  double* data() { return first_; }
  const double* data() const { return first_; }

 private:
  static constexpr std::size_t kHugePage = 2 << 20;

  void grow(Index size) {
    storage_.reset();
    first_ = nullptr;
    capacity_ = 0;
    const std::size_t bytes = std::size_t(size) * sizeof(double);
    const std::size_t alignment = bytes >= kHugePage ? kHugePage : 64;
    std::size_t room = bytes + alignment;
    storage_.reset(new char[room]);
    void* start = storage_.get();
    first_ = static_cast<double*>(std::align(alignment, bytes, start, room));
    capacity_ = size;
#ifdef MADV_HUGEPAGE
    // Strided passes over a large grid would otherwise miss the TLB on every row.
    if (alignment == kHugePage) madvise(first_, bytes, MADV_HUGEPAGE);
#endif
  }

  std::unique_ptr<char[]> storage_;
  double* first_ = nullptr;
  Index capacity_ = 0;
};

}  // namespace krongp
