// Caches inside immutable objects. They take no lock, so a fork cannot inherit a held one.
#pragma once

#include <atomic>
#include <memory>

namespace krongp {

// A value made on first use. Racing threads may each make it; one result is kept.
template <class T>
class Lazy {
 public:
  ~Lazy() { delete value_.load(); }

  template <class Make>
  const T& get(const Make& make) {
    T* value = value_.load(std::memory_order_acquire);
    if (value) return *value;
    std::unique_ptr<T> made(new T(make()));
    return value_.compare_exchange_strong(value, made.get()) ? *made.release() : *value;
  }

 private:
  std::atomic<T*> value_{nullptr};
};

// One working object to reuse. A thread that finds it taken makes its own.
template <class T>
class Spare {
 public:
  ~Spare() { delete value_.load(); }

  std::unique_ptr<T> take() { return std::unique_ptr<T>(value_.exchange(nullptr)); }
  void give_back(std::unique_ptr<T> value) { delete value_.exchange(value.release()); }

 private:
  std::atomic<T*> value_{nullptr};
};

}  // namespace krongp
