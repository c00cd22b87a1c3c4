#include "support/session.hpp"

#include <sched.h>

#include <atomic>
#include <chrono>
#include <cmath>
#include <condition_variable>
#include <cstdlib>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

#include "support/buffer.hpp"
#include "support/cgroup.hpp"

namespace krongp {

// One thread of a session.
struct Worker {
  Session::Team* team;
  int index;
  bool busy = false;
  Buffer scratch = {}, packing = {};
};

namespace {

thread_local Worker* this_worker = nullptr;

using Clock = std::chrono::steady_clock;
constexpr auto kMonitorPeriod = std::chrono::milliseconds(100);
constexpr auto kSpinTime = std::chrono::microseconds(300);
constexpr int kMaxThreads = 256;

// Parallel regions often follow each other within microseconds, so wait awake at first.
template <class Condition>
bool spin_until(const Condition& condition) {
  const auto end = Clock::now() + kSpinTime;
  while (!condition()) {
    if (Clock::now() > end) return false;
    std::this_thread::yield();
  }
  return true;
}

long allowed_cpus() {
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return std::thread::hardware_concurrency();
}

}  // namespace

struct Session::Team {
  explicit Team(const Control& run) : control(run), size(std::min(run.threads, kMaxThreads)) {}

  const Control& control;
  int size;
  Worker own{this, 0};
  Worker* outer = this_worker;

  Clock::time_point next_report = Clock::now() + kMonitorPeriod;
  const char* stage = "working";
  Index total = 0;
  std::atomic<Index> done{0};
  std::atomic<bool> stopped{false};

  std::vector<std::thread> threads;
  std::mutex mutex;
  std::condition_variable wake, finished;
  std::atomic<long> region{0};  // counts parallel regions; -1 dismisses the workers
  std::atomic<int> running{0};
  std::atomic<Index> next{0};
  Index count = 0;
  void (*task)(const void*, Index, int) = nullptr;
  const void* closure = nullptr;
  std::exception_ptr error;

  void report() {
    if (!control.monitor || Clock::now() < next_report) return;
    const bool proceed = control.monitor({stage, std::size_t(done.load()), std::size_t(total)});
    next_report = Clock::now() + kMonitorPeriod;
    if (!proceed) throw Interrupted();
  }

  template <class Action>
  void guarded(const Action& action) {
    try {
      action();
    } catch (...) {
      std::lock_guard<std::mutex> lock(mutex);
      if (!error) error = std::current_exception();
      stopped = true;
    }
  }

  void work(Worker& at) {
    at.busy = true;
    guarded([&] {
      for (Index i; !stopped && (i = next++) < count;) task(closure, i, at.index);
    });
    at.busy = false;
  }

  void serve(int worker, long seen) {
    Worker at{this, worker};
    this_worker = &at;
    for (;;) {
      const auto changed = [&] { return region != seen; };
      if (!spin_until(changed)) {
        std::unique_lock<std::mutex> lock(mutex);
        wake.wait(lock, changed);
      }
      if ((seen = region) < 0) return;
      work(at);
      if (--running == 0) {
        std::lock_guard<std::mutex> lock(mutex);
        finished.notify_one();
      }
    }
  }

  void announce(long value) {
    std::lock_guard<std::mutex> lock(mutex);
    region = value;
    wake.notify_all();
  }

  void start_workers(Index wanted) {
    try {
      while (Index(threads.size()) < wanted) {
        threads.emplace_back(&Team::serve, this, int(threads.size()) + 1, region.load());
      }
    } catch (const std::system_error&) {
      size = int(threads.size()) + 1;  // The system has no more threads: go on with these.
    }
  }

  void await_workers() {
    const auto idle = [&] { return running == 0; };
    if (spin_until(idle)) return;
    for (;;) {
      {
        std::unique_lock<std::mutex> lock(mutex);
        if (finished.wait_for(lock, kMonitorPeriod / 4, idle)) return;
      }
      if (!stopped) guarded([&] { report(); });
    }
  }
};

Session::Session(const Control& control) {
  require(control.threads >= 0, "threads is ", control.threads, "; pass a positive number");
  team_ = std::make_unique<Team>(control);
  this_worker = &team_->own;
}

Session::~Session() {
  if (!team_->threads.empty()) team_->announce(-1);
  for (auto& thread : team_->threads) thread.join();
  this_worker = team_->outer;
}

void checkpoint() {
  if (this_worker->team->stopped.load(std::memory_order_relaxed)) throw Interrupted();
  if (this_worker->index == 0) this_worker->team->report();
}

void begin_stage(const char* name, Index total) {
  if (this_worker->busy) return;
  this_worker->team->stage = name;
  this_worker->team->total = total;
  this_worker->team->done = 0;
}

void advance_stage(Index steps) {
  this_worker->team->done.fetch_add(steps, std::memory_order_relaxed);
  checkpoint();
}

int worker_count() {
  if (this_worker->busy) return 1;
  if (this_worker->team->size == 0) this_worker->team->size = default_threads();
  return this_worker->team->size;
}

double* scratch(Index size) { return this_worker->scratch.reserve(size); }
double* packing_scratch(Index size) { return this_worker->packing.reserve(size); }

void run_parallel(Index count, void (*task)(const void*, Index, int), const void* closure) {
  if (worker_count() == 1) {
    for (Index i = 0; i < count; ++i) task(closure, i, 0);
    return;
  }
  Session::Team& team = *this_worker->team;
  team.start_workers(std::min<Index>(team.size, count) - 1);
  team.count = count;
  team.task = task;
  team.closure = closure;
  team.next = 0;
  team.running = int(team.threads.size());
  team.announce(team.region + 1);
  team.work(team.own);
  team.await_workers();
  if (team.error) {
    team.stopped = false;
    std::rethrow_exception(std::exchange(team.error, nullptr));
  }
}

int default_threads() {
  // Rounded up: two threads can use all of a quota of 1.5 CPUs, and one cannot.
  long count = long(std::min(double(allowed_cpus()), std::ceil(cgroup_limits().cpus)));
  if (const char* setting = std::getenv("OMP_NUM_THREADS")) {
    const long cap = std::strtol(setting, nullptr, 10);
    if (cap > 0) count = std::min(count, cap);
  }
  return int(std::clamp<long>(count, 1, kMaxThreads));
}

}  // namespace krongp
