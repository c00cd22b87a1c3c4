// What the files of the C interface share: statuses, messages, and checks of pointers.
#pragma once

#include "krongp/krongp.h"
#include "krongp/krongp.hpp"
#include "support/check.hpp"

namespace krongp::c_interface {

// These set this thread's last error and warnings.
int fail(int status, const char* message) noexcept;
void note(const std::vector<Warning>& warnings);
void clear_warnings() noexcept;

// The one place where exceptions become statuses.
template <class Action>
int guarded(const Action& action) noexcept {
  clear_warnings();
  try {
    action();
    return fail(KRONGP_OK, "");
  } catch (const InputError& error) {
    return fail(KRONGP_BAD_INPUT, error.what());
  } catch (const NumericalError& error) {
    return fail(KRONGP_NUMERICAL, error.what());
  } catch (const std::bad_alloc&) {
    return fail(KRONGP_NO_MEMORY, "out of memory; use fewer threads, draws or points");
  } catch (const std::exception& error) {
    return fail(KRONGP_INTERNAL, error.what());
  } catch (...) {
    return fail(KRONGP_INTERNAL, "unknown error");
  }
}

template <class T>
T& present(T* pointer, const char* name) {
  require(pointer != nullptr, name, " is a null pointer; pass a valid one");
  return *pointer;
}

// A new handle's place, which stays null if the call fails.
template <class T>
T*& cleared(T** handle) {
  return present(handle, "the place for the new handle") = nullptr;
}

// Checks an array of `rows` by `columns` and returns its size.
inline std::size_t extent(const void* data, std::size_t rows, std::size_t columns,
                          const char* name) {
  require_memory(double(rows) * double(columns), name, "check its size");
  require(data || rows * columns == 0, name, " is a null pointer; pass an array");
  return rows * columns;
}

inline View array(const double* data, std::size_t rows, std::size_t columns, const char* name) {
  return {data, extent(data, rows, columns, name)};
}

inline PredictionView rows_of(double* out, std::size_t count) {
  extent(out, 4, count, "out");
  return {out, out + count, out + 2 * count, out + 3 * count, count};
}

// Sets `needed` to the length of `state`, and copies it unless `bytes` is null.
inline void copy_state(const std::string& state, void* bytes, std::size_t room,
                       std::size_t* needed) {
  present(needed, "needed") = state.size();
  if (!bytes) return;
  require(room >= state.size(), "room is ", room, " but the state has ", state.size(),
          " bytes; pass that many");
  std::copy(state.begin(), state.end(), static_cast<char*>(bytes));
}

}  // namespace krongp::c_interface
