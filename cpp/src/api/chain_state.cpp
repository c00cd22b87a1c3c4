#include "api/chain_state.hpp"

#include <cstring>

namespace krongp {
namespace {

// A tag, then 8-byte little-endian words. Version 1 is written whenever the proposal has one
// component, so that earlier releases read it.
constexpr char kTagOfOne[] = "krongpC1", kTagOfMixture[] = "krongpC2";

class Writer {
 public:
  template <class T>
  void operator()(const T* values, Index count) {
    static_assert(sizeof(T) == 8);
    for (Index i = 0; i < count; ++i) {
      std::uint64_t word;
      std::memcpy(&word, values + i, 8);
      for (int shift = 0; shift < 64; shift += 8) bytes.push_back(char(word >> shift));
    }
  }

  std::string bytes;
};

class Reader {
 public:
  explicit Reader(const std::string& bytes) : bytes_(bytes) {
    require(bytes.compare(0, 8, kTagOfOne) == 0 || bytes.compare(0, 8, kTagOfMixture) == 0,
            "this is not a chain's state that this version can read; "
            "pass what a chain saved, or upgrade krongp");
  }

  template <class T>
  void operator()(T* values, Index count) {
    require(left() >= count, ChainState::kMismatch);
    for (Index i = 0; i < count; ++i) {
      std::uint64_t word = 0;
      for (int shift = 0; shift < 64; shift += 8)
        word |= std::uint64_t(std::uint8_t(bytes_[at_++])) << shift;
      std::memcpy(values + i, &word, 8);
    }
  }

  Index left() const { return Index(bytes_.size() - at_) / 8; }

 private:
  const std::string& bytes_;
  std::size_t at_ = 8;
};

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
  stream(state.rates.data(), state.rates.size());
  stream(state.theta.data(), Index(state.theta.size()));
}

}  // namespace

std::string ChainState::write() const {
  const std::uint64_t count = components.size(), y_size = y.size();
  Writer writer{count > 1 ? kTagOfMixture : kTagOfOne};
  writer(&jitter, 1);
  writer(&nugget, 1);
  writer(&count, count > 1);
  transfer(writer, *this);
  writer(&y_size, 1);
  writer(y.data(), Index(y_size));
  return std::move(writer.bytes);
}

ChainState ChainState::read(const std::string& bytes, const Problem& problem) {
  Reader reader(bytes);
  ChainState state;
  std::uint64_t count = 1, y_size = 0;
  reader(&state.jitter, 1);
  reader(&state.nugget, 1);
  reader(&count, bytes.compare(0, 8, kTagOfMixture) == 0);
  const Index size = state.nugget > 0 ? problem.parameters->xi_size() : problem.parameters->size();
  require(state.jitter >= 0 && state.jitter <= 1 && state.nugget >= 0 &&
              (state.nugget > 0 || problem.nugget == 0) && count >= 1 &&
              count <= std::uint64_t(reader.left() / (size * size)),
          kMismatch);
  state.u.resize(size);
  state.components.assign(count, {1, {Vector(size), Matrix(size, size)}});
  state.rates.resize(problem.prior == Prior::empirical_bayes ? size : 0);
  state.theta.resize(problem.mean->size());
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
  require(bytes.size() % 8 == 0 && y_size == std::uint64_t(reader.left()) &&
              (words[0] | words[1] | words[2] | words[3]) && state.u.allFinite() &&
              std::abs(whole - 1) < 1e-9,
          kMismatch);
  state.y.resize(y_size);
  reader(state.y.data(), Index(y_size));
  return state;
}

}  // namespace krongp
