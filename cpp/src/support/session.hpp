// Threads, interruption and progress for the duration of one public call.
#pragma once

#include <memory>

#include "support/check.hpp"

namespace krongp {

// While a Session lives, the functions below act on it when called from its thread or from one
// of its workers. Workers start on first use and end with the Session, so no thread outlives a
// call and fork is safe.
class Session {
 public:
  explicit Session(const Control& control);
  ~Session();
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  struct Team;

 private:
  std::unique_ptr<Team> team_;
};

// Throws Interrupted if the call was cancelled. Long loops call it every few milliseconds.
void checkpoint();

void begin_stage(const char* name, Index total = 0);
void advance_stage(Index steps = 1);

// The threads that a parallel_for started here would use: 1 inside another one.
int worker_count();

// At least `size` aligned numbers private to this thread, valid until its next call.
double* scratch(Index size);
double* packing_scratch(Index size);  // the same, for the matrix product alone

void run_parallel(Index count, void (*task)(const void*, Index, int), const void* closure);

// Calls task(index, worker) for each index below `count`, with worker < worker_count(). Indices
// start in increasing order. `worthwhile` false keeps the work on this thread, and leaves the
// workers to any parallel_for inside the tasks. It must not depend on the number of threads.
template <class Task>
void parallel_for(Index count, bool worthwhile, const Task& task) {
  // One thread runs the same compiled task as many do: an inlined copy might round differently.
  if (worthwhile && count > 1) {
    run_parallel(
        count, [](const void* f, Index i, int w) { (*static_cast<const Task*>(f))(i, w); }, &task);
  } else {
    for (Index i = 0; i < count; ++i) task(i, 0);
  }
}

// Work of at least this many flops repays waking other threads, and gets checkpoints.
constexpr double kParallelFlops = 3e6;

// Calls task(first, last) on consecutive pieces of [0, count), for passes over large arrays.
template <class Task>
void parallel_ranges(Index count, const Task& task) {
  constexpr Index kPiece = 1 << 15;
  parallel_for((count + kPiece - 1) / kPiece, count >= 4 * kPiece, [&](Index piece, int) {
    if (piece % 16 == 15) checkpoint();
    task(piece * kPiece, std::min(count, (piece + 1) * kPiece));
  });
}

}  // namespace krongp
