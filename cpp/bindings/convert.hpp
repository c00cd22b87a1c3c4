// Arrays, warnings and run control between Python and the core.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <type_traits>

#include "gil.hpp"
#include "names.hpp"

namespace bindings {

namespace py = pybind11;
using Array = py::array_t<double, py::array::c_style | py::array::forcecast>;

inline krongp::View view(const Array& array) { return {array.data(), std::size_t(array.size())}; }

inline std::vector<krongp::View> views(const std::vector<Array>& arrays) {
  std::vector<krongp::View> result;
  for (const Array& array : arrays) result.push_back(view(array));
  return result;
}

inline std::vector<double> copied(const Array& array) {
  return {array.data(), array.data() + array.size()};
}

// Hands the vector's memory to NumPy.
inline Array adopt(std::vector<double> values) {
  auto owned = std::make_unique<std::vector<double>>(std::move(values));
  const py::capsule owner(owned.get(),
                          [](void* p) { delete static_cast<std::vector<double>*>(p); });
  const std::vector<double>& held = *owned.release();
  return Array(py::ssize_t(held.size()), held.data(), owner);
}

// The rows of a (4, size) array.
inline krongp::PredictionView rows_of(Array& out) {
  const auto size = std::size_t(out.size()) / 4;
  double* first = out.mutable_data();
  return {first, first + size, first + 2 * size, first + 3 * size, size};
}

inline py::list listed(const std::vector<krongp::Warning>& warnings) {
  py::list result;
  for (const auto& [kind, message] : warnings)
    result.append(py::make_tuple(name_of(kWarningKinds, kind), message));
  return result;
}

// Python's side of krongp::Control: a thread count, and None or progress(stage, done, total).
using Run = std::pair<int, py::object>;

// Calls task(control) without the GIL, taking it back now and then for signals and progress.
// An exception from those wins over whatever the core made of being stopped.
template <class Task>
auto released(const Run& run, const Task& task) {
  const auto raise_pending = [] {
    if (PyErr_Occurred()) throw py::error_already_set();
  };
  const auto call = [&] {
    try {
      ReleasedGil gil(run.second.ptr());
      return task(krongp::Control{
          run.first, [&gil](const krongp::Progress& progress) { return gil.monitor(progress); }});
    } catch (...) {
      raise_pending();
      throw;
    }
  };
  if constexpr (std::is_void_v<decltype(call())>) {
    call();
    raise_pending();
  } else {
    auto result = call();
    raise_pending();
    return result;
  }
}

}  // namespace bindings
