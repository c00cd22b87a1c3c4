// Gives up the GIL for a call into the core, and takes it back safely.
//
// Once the interpreter is shutting down, Python before 3.14 ends any other thread that asks for the
// GIL, by pthread_exit. Unwinding C++ frames that way aborts the process, or frees Python objects
// without the GIL. So such a thread sleeps here until the process ends, as it does in Python 3.14.
#pragma once

#include <Python.h>
#include <pthread.h>
#include <unistd.h>

#include "krongp/common.hpp"

namespace bindings {

inline bool finalizing() {
#if PY_VERSION_HEX >= 0x030D0000
  return Py_IsFinalizing();
#else
  return _Py_IsFinalizing();
#endif
}

inline void sleep_for_ever(void*) {
  for (;;) pause();
}

// Runs `action`, which may wait for the GIL and must not throw. Inlined into a destructor, it would
// lose its handler to std::terminate.
template <class Action>
[[gnu::noinline]] void without_thread_exit(const Action& action) {
  pthread_cleanup_push(sleep_for_ever, nullptr);
  action();
  pthread_cleanup_pop(0);
}

// The thread is without the GIL while this lives.
class ReleasedGil {
 public:
  // `progress` is None or progress(stage, done, total), and is borrowed.
  explicit ReleasedGil(PyObject* progress) : progress_(progress) {}
  ~ReleasedGil() {
    without_thread_exit([this] { PyEval_RestoreThread(thread_); });
  }
  ReleasedGil(const ReleasedGil&) = delete;
  ReleasedGil& operator=(const ReleasedGil&) = delete;

  // Runs signal handlers and the progress callback, and tells whether the call should go on. Their
  // exception stays set in the thread's state, so no Python object travels through the core.
  bool monitor(const krongp::Progress& progress) {
    if (raised_ || (finalizing() && !finalizer_)) return false;
    without_thread_exit([&] {
      PyEval_RestoreThread(thread_);
      raised_ = PyErr_CheckSignals() != 0 || !report(progress);
      PyEval_SaveThread();
    });
    return !raised_;
  }

 private:
  bool report(const krongp::Progress& progress) const {
    if (progress_ == Py_None) return true;
    PyObject* result = PyObject_CallFunction(progress_, "snn", progress.stage,
                                             Py_ssize_t(progress.done), Py_ssize_t(progress.total));
    if (!result) return false;
    Py_DECREF(result);
    return true;
  }

  PyObject* progress_;
  bool raised_ = false;
  bool finalizer_ = finalizing();  // Only the thread that shuts Python down can begin a call then.
  PyThreadState* thread_ = PyEval_SaveThread();
};

}  // namespace bindings
