// A Gaussian process on a Cartesian design: its densities, estimates and posterior.
//
// xi is the inverse ranges, sigma2 the variance of the process, and theta the coefficients of the
// mean. The nugget is the ratio of the noise variance to sigma2.
//
// `parameters` is always xi, ordered by factor and then column, followed by the nugget if that is
// estimated. xi also holds any estimated alphas and shares, where xi_kinds() says. Every call
// checks its input and throws InputError, NumericalError or Interrupted.
#pragma once

#include <memory>

#include "krongp/common.hpp"
#include "krongp/options.hpp"

namespace krongp {

struct Fit;
struct Posterior;

// A result with whatever should be said about its accuracy.
template <class T>
struct Checked {
  T value;
  std::vector<Warning> warnings;
};

struct Propriety {
  bool covered;   // by Paulo's theorem, which proves the posterior proper
  bool improper;  // known to be improper, so that sampling is refused
  std::string reason;
};

// Immutable, cheap to copy, and safe to use from several threads at once.
class KRONGP_API Model {
 public:
  // `y` has an axis for each factor, then one for any outputs, and NaN in missing cells. The model
  // keeps its own copy. With a nugget, a factor may repeat a level.
  Model(std::vector<Factor> factors, View y, const ModelOptions& options = {},
        const Control& control = {});

  std::vector<Factor> factors() const;
  std::size_t cells() const;    // of the grid, without any outputs
  std::size_t outputs() const;  // 0 unless the model has them
  std::size_t columns() const;  // of all factors
  std::size_t xi_size() const;
  std::vector<ParameterKind> xi_kinds() const;
  std::size_t theta_size() const;
  bool estimates_nugget() const;
  double nugget() const;  // if it is fixed
  std::optional<double> jitter() const;
  // Whether condition() and predictions impute the missing cells. A result's model does if the
  // result did.
  bool imputes() const;
  // In the model of an empirical Bayes result, the rates for 1 / sigma2, or for that of each
  // output, and then for each parameter.
  std::vector<double> prior_rates() const;

  // Densities in the parameters themselves. While jitter is automatic, they use none.
  Checked<double> log_prior(View parameters, const Control& control = {}) const;
  Checked<double> log_marginal_likelihood(View parameters, const Control& control = {}) const;
  Checked<double> log_posterior(View parameters, const Control& control = {}) const;
  Checked<double> log_likelihood(View theta, double sigma2, View parameters,
                                 const Control& control = {}) const;

  // The same with outputs, each of which has a row of theta and a sigma2. Likelihoods are sums over
  // the outputs that vary, and the prior and the information are those of one.
  Checked<double> log_likelihood_of_outputs(View theta, View sigma2, View parameters,
                                            const Control& control = {}) const;
  // The gradient of log_marginal_likelihood in the parameters.
  Checked<std::vector<double>> log_marginal_likelihood_gradient(View parameters,
                                                                const Control& control = {}) const;

  // Twice the expected information about log sigma2 and then the parameters: that of the full
  // likelihood under the Jeffreys priors, and with theta integrated out under the others.
  Checked<std::vector<double>> information(View parameters, const Control& control = {}) const;

  Propriety propriety(const Control& control = {}) const;

  Fit condition(View parameters, const Control& control = {}) const;
  Fit fit(const FitOptions& options = {}, const Control& control = {}) const;
  Posterior sample(const SampleOptions& options = {}, const Control& control = {}) const;

  // With outputs, a Posterior has no sigma2 or theta, which could be too many to hold. This draws
  // them for the `chosen` outputs, given each row of `parameters`, into (rows, chosen) and (rows,
  // chosen, theta_size()). An output's draws do not depend on which others are chosen.
  void draw_outputs(View parameters, const std::vector<std::size_t>& chosen, std::uint64_t seed,
                    double* sigma2, double* theta, const Control& control = {}) const;

  struct Impl;

 private:
  friend class Chain;
  friend class Emulator;
  explicit Model(std::shared_ptr<Impl> impl) : impl_(std::move(impl)) {}
  std::shared_ptr<Impl> impl_;
};

struct Fit {
  Model model;  // with its jitter and roughness fixed at the values used
  std::vector<double> xi = {}, theta = {};
  double sigma2 = 0, nugget = 0;
  // The expected information about sigma2 and then the parameters, with theta integrated out.
  std::vector<double> information = {};
  bool converged = true;
  std::vector<Warning> warnings = {};
  // With outputs, each one's sigma2. Then theta has a row for each, sigma2 above is NaN, and the
  // information is that of one output, about its log sigma2.
  std::vector<double> output_sigma2 = {};
  bool complete_prior =
      false;  // whether the complete grid's prior stood in for that of the observed cells
};

struct Posterior {
  Model model;  // with its jitter fixed at the value used
  Method method = Method::automatic;
  std::size_t chains = 0, draws = 0;
  // (chains, draws), with a further axis for xi and theta. `accepted` holds zeros and ones.
  std::vector<double> xi = {}, theta = {}, sigma2 = {}, nugget = {};
  std::vector<double> log_posterior = {}, accepted = {};
  double acceptance_rate = 0;
  std::size_t evaluations = 0;  // by the sampler, warm-up included
  std::size_t failed = 0;       // proposals rejected because they could not be evaluated
  // Method::surface: the largest error that its check found, and the mass outside its box.
  std::optional<double> surface_error = {}, surface_outside = {};
  std::string surface_declined = {};  // why the surface was tried and not used
  std::vector<Warning> warnings = {};
  // Method::hamiltonian: the trajectories after warm-up whose energy blew up. They were rejected.
  std::size_t divergences = 0;
  bool complete_prior = false;  // as in Fit
};

}  // namespace krongp
