#include "api/chain_state.hpp"

#include "support/words.hpp"

namespace krongp {
namespace {

// A tag, then 8-byte little-endian words. The lowest version that can hold the state is written, so
// that as many releases as possible read it.
enum Version : char { kOneComponent = '1', kMixture = '2', kHamiltonian = '3', kMasked = '4' };
enum Flag : std::uint64_t { kImputes = 1, kCompletePrior = 2 };
constexpr char kTag[] = "krongpC";

// The words whose number is known once the model and the number of components are.
template <class Stream, class State>
void transfer(Stream& stream, State& state) {
  const Index count = state.u.size();
  stream(state.random.words.data(), 4);
  for (auto* value : {&state.random.spare, &state.ceiling, &state.precision_rate, &state.sigma2,
                      &state.log_density}) {
    stream(value, 1);
  }
  stream(state.u.data(), count);
  for (auto& [weight, shape] : state.components) {
    stream(&weight, state.components.size() > 1);
    stream(shape.centre.data(), count);
    stream(shape.root.data(), count * count);
  }
  for (auto& region : state.regions) {
    for (auto* value : {&region.weight, &region.step, &region.duration}) stream(value, 1);
    stream(&region.warp.pivot, 1);
    for (auto* part :
         {&region.warp.centre, &region.warp.scale, &region.warp.skew, &region.warp.lean})
      stream(part->data(), count);
    for (auto* part : {&region.mass, &region.surrogate.single, &region.surrogate.paired})
      stream(part->data(), part->size());
  }
  stream(state.rates.data(), state.rates.size());
  stream(state.theta.data(), Index(state.theta.size()));
  stream(state.output_rates.data(), state.output_rates.size());
  stream(state.output_sigma2.data(), Index(state.output_sigma2.size()));
}

bool usable(Dynamics& region) {
  const Warp& warp = region.warp;
  const auto positive = [](double value) { return value > 0 && std::isfinite(value); };
  return positive(region.weight) && positive(region.step) && positive(region.duration) &&
         warp.pivot >= 0 && warp.pivot < warp.lean.size() && warp.lean[warp.pivot] == 0 &&
         warp.lean.allFinite() && warp.centre.allFinite() &&
         std::all_of(warp.scale.begin(), warp.scale.end(), positive) &&
         (warp.skew.array().abs() < 1).all() && region.mass.allFinite() && region.factor_mass() &&
         region.surrogate.single.allFinite() && region.surrogate.paired.allFinite();
}

}  // namespace

std::string ChainState::write() const {
  const std::uint64_t count = components.size(), region_count = regions.size(), y_size = y.size();
  const std::uint64_t flags = imputes * kImputes + complete_prior * kCompletePrior;
  const char version = flags > 0          ? kMasked
                       : region_count > 0 ? kHamiltonian
                       : count > 1        ? kMixture
                                          : kOneComponent;
  Writer writer{std::string(kTag) + version};
  writer(&jitter, 1);
  writer(&nugget, 1);
  writer(&count, version >= kMixture);
  writer(&region_count, version >= kHamiltonian);
  writer(&flags, version >= kMasked);
  transfer(writer, *this);
  writer(&y_size, 1);
  writer(y.data(), Index(y_size));
  return std::move(writer.bytes);
}

ChainState ChainState::read(const std::string& bytes, const Problem& problem) {
  require(bytes.size() >= 8 && bytes.compare(0, 7, kTag) == 0 && bytes[7] >= kOneComponent &&
              bytes[7] <= kMasked,
          "this is not a chain's state that this version can read; pass what a chain saved, or "
          "upgrade krongp");
  Reader reader(bytes, kMismatch);
  ChainState state;
  std::uint64_t count = 1, region_count = 0, flags = 0, y_size = 0;
  reader(&state.jitter, 1);
  reader(&state.nugget, 1);
  reader(&count, bytes[7] >= kMixture);
  reader(&region_count, bytes[7] >= kHamiltonian);
  reader(&flags, bytes[7] >= kMasked);
  state.imputes = flags == kImputes, state.complete_prior = flags == kCompletePrior;
  require(flags <= kCompletePrior && (flags == 0 || problem.missing->size() > 0), kMismatch);
  const Index size = state.nugget > 0 ? problem.parameters->xi_size() : problem.parameters->size();
  require(state.jitter >= 0 && state.jitter <= 1 && state.nugget >= 0 &&
              (state.nugget > 0 || problem.nugget == 0) && count >= 1 &&
              std::max(count, region_count) <= std::uint64_t(reader.left() / (size * size)),
          kMismatch);
  state.u.resize(size);
  state.components.assign(count, {1, {Vector(size), Matrix(size, size)}});
  state.regions.assign(region_count, Dynamics(size));
  state.rates.resize(problem.prior == Prior::empirical_bayes ? size : 0);
  state.theta.resize(problem.width() * problem.mean->size());
  state.output_sigma2.resize(problem.observations->outputs);
  state.output_rates.resize(state.rates.size() > 0 ? problem.observations->outputs : 0);
  transfer(reader, state);
  reader(&y_size, 1);

  const auto& words = state.random.words;
  double whole = 0;
  for (const auto& [weight, shape] : state.components) {
    require(weight > 0 && shape.centre.allFinite() && shape.root.allFinite() &&
                std::isfinite(shape.log_volume()),
            kMismatch);
    whole += weight;
  }
  for (Dynamics& region : state.regions) require(usable(region), kMismatch);
  require(bytes.size() % 8 == 0 && y_size == std::uint64_t(reader.left()) &&
              (words[0] | words[1] | words[2] | words[3]) && state.u.allFinite() &&
              std::abs(whole - 1) < 1e-9,
          kMismatch);
  state.y.resize(y_size);
  reader(state.y.data(), Index(y_size));
  return state;
}

}  // namespace krongp
