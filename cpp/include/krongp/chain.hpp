// A Markov chain that the host advances, for use inside an outer Gibbs sampler.
#pragma once

#include "krongp/model.hpp"

namespace krongp {

// Each step leaves the posterior for the current y invariant. The chain warms up on the model's
// own y when it is made, and never adapts again. For one thread at a time.
class KRONGP_API Chain {
 public:
  struct Draw {
    std::vector<double> xi, theta;
    double sigma2, nugget;
    // With outputs, each one's sigma2. Then theta has a row for each, and sigma2 above is NaN.
    std::vector<double> output_sigma2 = {};
  };

  Chain(const Model& model, std::uint64_t seed, std::optional<std::size_t> warmup = {},
        const Control& control = {});
  Chain(Chain&&) noexcept;
  Chain& operator=(Chain&&) noexcept;
  ~Chain();

  // Continues a saved chain, with the draws that it would have made. `model` is the one that the
  // chain was made from, or its model().
  static Chain resume(const Model& model, const std::string& state, const Control& control = {});
  // Within a step, as from Control::monitor, it gives the chain as of the last whole step.
  std::string save() const;

  // Replaces y, keeping the factorisations. The same cells must be missing. Data that
  // Model::sample would refuse are refused, and the chain stays as it was.
  void set_y(View y, const Control& control = {});

  const Draw& step(std::size_t count = 1, const Control& control = {});
  const Draw& current() const;

  // The model as given, with its jitter fixed at the value used.
  const Model& model() const;
  bool complete_prior() const;  // as in Fit
  // From the warm-up.
  const std::vector<Warning>& warnings() const;
  // From the latest set_y or step. Each trouble is reported by the call in which it shows.
  const std::vector<Warning>& latest_warnings() const;

 private:
  struct Impl;
  explicit Chain(std::unique_ptr<Impl> impl);
  std::unique_ptr<Impl> impl_;
};

}  // namespace krongp
