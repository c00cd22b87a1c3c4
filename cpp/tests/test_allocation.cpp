// A chain allocates nothing once it is under way, nor does an emulator's mean. glibc lets a program
// count its own malloc.
#include <krongp/krongp.h>

#include <atomic>
#include <random>

#include "simulator.hpp"

using namespace krongp;

std::atomic<long> allocations{0};

extern "C" void* __libc_malloc(std::size_t);
extern "C" void* malloc(std::size_t size) noexcept {
  ++allocations;
  return __libc_malloc(size);
}

long allocations_for(const Model& model, Method method, std::size_t draws) {
  SampleOptions options;
  options.method = method;
  options.draws = draws;
  options.chains = 1;
  const long before = allocations;
  model.sample(options, {1, {}});
  return allocations - before;
}

void a_longer_chain_allocates_no_more() {
  Factor runs{{}, 3};
  std::minstd_rand random(1);
  for (int i = 0; i < 180; ++i) runs.points.push_back(double(random()) / double(random.max()));
  using Factors = std::vector<Factor>;
  for (const Factors& factors :
       {Factors{axis(20), axis(7, 0.5)}, Factors{runs}, Factors{runs, axis(4)}}) {
    Values xi;
    for (const Factor& factor : factors) xi.insert(xi.end(), factor.columns, 3.0);
    for (bool noisy : {false, true}) {
      ModelOptions options;
      options.nugget = noisy ? 0.05 : 0;
      const Values y = simulate(factors, options, xi, 1, Values{0.0}, 1);
      options.nugget = 0;
      options.estimate_nugget = noisy;
      const Model model(factors, y, options);
      allocations_for(model, Method::gibbs, 1);  // The search for modes is made once.
      for (Method method : {Method::gibbs, Method::marginal, Method::hamiltonian}) {
        const long few = allocations_for(model, method, 100);
        CHECK(few > 0 && allocations_for(model, method, 400) == few);
      }
    }
  }
}

void an_emulators_mean_allocates_nothing() {
  const std::string bytes = Runs(20, 1).emulator().save();
  krongp_emulator* emulator = nullptr;
  std::size_t room = 0;
  krongp_emulator_load(bytes.data(), bytes.size(), 0, &emulator);
  krongp_emulator_sizes(emulator, nullptr, nullptr, &room);
  Values workspace(room), point{0.5, 0.5}, out(Runs::kOutputs);
  const long before = allocations;
  CHECK(krongp_emulator_mean(emulator, point.data(), workspace.data(), out.data()) == KRONGP_OK);
  CHECK(allocations == before);
  CHECK_NEAR(out[2], 0.25, 0.01);
  krongp_emulator_free(emulator);
}

int main() {
  an_emulators_mean_allocates_nothing();
  a_longer_chain_allocates_no_more();
  return failures > 0;
}
