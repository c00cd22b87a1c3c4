// A chain allocates nothing once it is under way. glibc lets a program count its own malloc.
#include <atomic>

#include "harness.hpp"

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
  for (int i = 0; i < 90; ++i) runs.points.push_back(std::fmod(i * i * 0.618034, 1));
  using Factors = std::vector<Factor>;
  for (const Factors& factors :
       {Factors{axis(20), axis(7, 0.5)}, Factors{runs}, Factors{runs, axis(4)}}) {
    std::size_t cells = 1;
    for (const Factor& factor : factors) cells *= factor.levels();
    Values y;
    for (std::size_t i = 0; i < cells; ++i)
      y.push_back(std::sin(0.2 * double(i)) + std::fmod(double(i * i * i) * 0.414214, 0.5));
    for (bool noisy : {false, true}) {
      ModelOptions options;
      options.estimate_nugget = noisy;
      const Model model(factors, y, options);
      allocations_for(model, Method::gibbs, 1);  // The search for modes is made once.
      for (Method method : {Method::gibbs, Method::marginal, Method::hamiltonian}) {
        const long few = allocations_for(model, method, 100);
        CHECK(few > 0 && allocations_for(model, method, 400) - few < 30);
      }
    }
  }
}

int main() {
  a_longer_chain_allocates_no_more();
  return failures > 0;
}
