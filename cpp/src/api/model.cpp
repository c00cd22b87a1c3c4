// Model: construction and densities.
#include "api/model_impl.hpp"
#include "model/propriety.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// What a public method takes from an evaluation.
struct Reading {
  bool with_prior, with_data;
  bool with_rates;  // whether it depends on an empirical Bayes prior's rates
  // The log density whose accuracy is checked, and how many times the likelihood's rounding it has.
  std::function<double(const State&)> density = &State::log_density;
  std::function<double(const State&)> magnification = {};
};

Warning rounding_warning(const State& state, double error) {
  if (std::isinf(error) && state.at.slope_squares.minCoeff() < kNegligible &&
      state.log_prior < std::log(kNegligible) / 2) {
    return {Warning::Kind::accuracy,
            "rounding error at this xi may reach inf in the log density, since the ranges are so "
            "short that the prior underflows; use a smaller xi"};
  }
  return {Warning::Kind::accuracy,
          "rounding error at this xi may reach " + rounded(error) +
              " in the log density; use a less extreme xi, a rougher kernel or a fixed jitter"};
}

// Evaluates at the user's parameters and passes the state to `read`, with the accuracy checked.
template <class Read>
auto evaluate(Model::Impl& impl, View parameters, const Reading& reading, const Control& control,
              const Read& read) {
  Session session(control);
  State state(impl.problem);
  state.u = impl.problem.parameters->to_unbounded(parameters);
  std::unique_ptr<Density> density = impl.density.take();
  if (!density) density = std::make_unique<Density>(impl.calibrated());
  if (!density->evaluate(state, reading.with_prior, reading.with_data)) {
    throw NumericalError(
        "a correlation matrix cannot be factored at this xi, since its ranges are too long for "
        "double precision; use a larger xi, a rougher kernel or a fixed jitter");
  }
  std::vector<Warning> warnings;
  if (reading.with_rates) warnings = impl.calibration().warnings;
  if (reading.magnification) state.rounding.bound *= reading.magnification(state);
  const double error = rounding_error(density->problem, state, reading.with_prior,
                                      reading.with_data, 1, reading.density);
  if (error > kTrustedRounding) warnings.push_back(rounding_warning(state, error));
  auto value = read(state, *density);
  impl.density.give_back(std::move(density));
  return Checked<decltype(value)>{std::move(value), std::move(warnings)};
}

// The prior, or the posterior, as a density in the user's parameters.
double in_user_units(const State& state, const Density& density) {
  return state.log_density() - density.problem.parameters->log_jacobian(state.u);
}

// The information of (2.7) or (2.10), in the parameters and not their logarithms.
Matrix information_matrix(Density& density, State& state, Information kind) {
  const Problem& problem = density.problem;
  if (!density.evaluator->evaluate(state.u.data(), {kind, false}, state.at)) {
    throw NumericalError("the information cannot be computed at this xi; add jitter");
  }
  const Index count = problem.parameters->size();
  const double freedom = double(kind == Information::full ? problem.observed() : problem.freedom());
  const Vector inverse = problem.parameters->user_slopes(state.u).cwiseInverse(),
               trace = state.at.trace.cwiseProduct(inverse);
  Matrix matrix(count + 1, count + 1);
  matrix << freedom, trace.transpose(), trace,
      Matrix(inverse.asDiagonal() * state.at.schur * inverse.asDiagonal()) +
          trace * trace.transpose() / freedom;
  if (matrix.hasNaN())
    throw NumericalError("the information overflows at this xi; use a larger xi");
  return matrix;
}

std::vector<double> flat(const Matrix& matrix) {
  return {matrix.data(), matrix.data() + matrix.size()};
}

}  // namespace

const Model::Impl::Calibrated& Model::Impl::calibration() {
  return calibrated_.get([&] {
    Calibrated out{problem, {}};
    if (problem.prior != Prior::empirical_bayes || problem.rates.size() > 0) return out;
    const ModeSearch search = search_modes(problem, Goal::likelihood);
    const Problem& found = search.problem;
    out.problem.precision_rate = found.precision_rate;
    out.problem.rates = found.rates;
    if (found.parameters->size() <
        problem.parameters->size()) {  // The jitter policy fixed the nugget.
      out.problem.rates =
          problem.parameters->join(found.rates.data(), 1 / (found.nugget * found.multiple));
    }
    for (const auto& [kind, message] : search.warnings)
      out.warnings.push_back(
          {kind, "the empirical Bayes prior is centred on a fit in which " + message});
    if (auto warning = arbitrary_prior(search)) out.warnings.push_back(*warning);
    return out;
  });
}

Model::Model(std::vector<Factor> factors, View y, const ModelOptions& options,
             const Control& control) {
  Session session(control);
  impl_ = std::make_shared<Impl>(Problem(std::move(factors), y, options));
}

std::vector<Factor> Model::factors() const { return impl_->problem.design->description(); }
std::size_t Model::cells() const { return impl_->problem.design->size; }
std::size_t Model::columns() const { return impl_->problem.design->columns; }
std::size_t Model::xi_size() const { return impl_->problem.parameters->xi_size(); }
std::size_t Model::theta_size() const { return impl_->problem.mean->size(); }
bool Model::estimates_nugget() const { return impl_->problem.parameters->has_nugget(); }

double Model::nugget() const { return impl_->problem.nugget; }

std::optional<double> Model::jitter() const {
  if (impl_->problem.automatic_jitter) return std::nullopt;
  return impl_->problem.jitter;
}

std::vector<double> Model::prior_rates() const {
  std::vector<double> rates(impl_->problem.rates.begin(), impl_->problem.rates.end());
  if (!rates.empty()) rates.insert(rates.begin(), impl_->problem.precision_rate);
  return rates;
}

Checked<double> Model::log_prior(View parameters, const Control& control) const {
  return evaluate(*impl_, parameters, {true, false, true}, control, in_user_units);
}

Checked<double> Model::log_marginal_likelihood(View parameters, const Control& control) const {
  return evaluate(*impl_, parameters, {false, true, true}, control,
                  [](State& state, Density&) { return state.log_likelihood; });
}

Checked<double> Model::log_posterior(View parameters, const Control& control) const {
  return evaluate(*impl_, parameters, {true, true, true}, control, in_user_units);
}

Checked<double> Model::log_likelihood(View theta, double sigma2, View parameters,
                                      const Control& control) const {
  const Problem& problem = impl_->problem;
  const Index q = problem.mean->size();
  require(Index(theta.size) == q, "theta has ", theta.size, " values but X has ", q,
          " columns; pass one for each");
  require_finite(theta, "theta");
  require(sigma2 > 0 && std::isfinite(sigma2), "sigma2 is ", sigma2,
          "; pass a positive, finite number");
  const double n = double(problem.observed());
  const Vector coefficients =
      problem.mean->from_user * as_vector(theta.data, q) - problem.response->trend;
  const auto density = [&](const State& state) {
    const double kernel = normal_log_kernel(state.at, coefficients, sigma2);
    if (std::isnan(kernel)) return -double(INFINITY);  // theta overflowed
    return kernel - n * (std::log(2 * M_PI) + std::log(sigma2)) / 2;
  };
  const auto magnification = [&](const State& state) {
    return std::max(1.0, squares_about(state.at, coefficients) / (sigma2 * n));
  };
  return evaluate(*impl_, parameters, {false, true, false, density, magnification}, control,
                  [&](State& state, Density&) { return density(state); });
}

Checked<std::vector<double>> Model::log_marginal_likelihood_gradient(View parameters,
                                                                     const Control& control) const {
  return evaluate(
      *impl_, parameters, {false, true, true}, control, [](State& state, Density& density) {
        if (!density.gradient(state))
          throw NumericalError(
              "the gradient overflows at this xi; use a less extreme one, or jitter");
        const Vector gradient =
            state.at.gradient.cwiseQuotient(density.problem.parameters->user_slopes(state.u));
        return std::vector<double>(gradient.begin(), gradient.end());
      });
}

Checked<std::vector<double>> Model::information(View parameters, const Control& control) const {
  const bool full = information_for(impl_->problem.prior) == Information::full;
  return evaluate(
      *impl_, parameters, {false, true, false}, control, [&](State& state, Density& density) {
        return flat(
            information_matrix(density, state, full ? Information::full : Information::restricted));
      });
}

Propriety Model::propriety(const Control& control) const {
  Session session(control);
  const Problem& problem = impl_->problem;
  if (const std::string reason = improper_prior(problem); !reason.empty())
    return {false, true, reason};
  if (const std::string defect =
          problem.jitter > 0 ? "" : Interactions(problem).defect().description;
      !defect.empty()) {
    return {false, !problem.automatic_jitter,
            defect +
                ", and Theorem 3.6 needs an interaction of all axes; only jitter or a fixed nugget "
                "keeps the posterior proper"};
  }
  const std::string failed = failed_assumption(problem);
  if (failed.empty())
    return {true, false, "Theorem 3.6 covers this model, so its posterior is proper"};
  return {false, false, "Theorem 3.6 does not cover this model: " + failed};
}

Fit Model::condition(View parameters, const Control& control) const {
  auto checked = evaluate(
      *impl_, parameters, {false, true, true}, control, [&](State& state, Density& density) {
        Problem fixed = density.problem;
        fixed.automatic_jitter = false;
        Fit fit{Impl::wrap(fixed)};
        fit.xi.resize(xi_size());
        fixed.parameters->split(parameters, fit.xi.data(), fit.nugget = fixed.nugget);
        fit.sigma2 = state.at.s2 / double(fixed.freedom());
        fit.theta.resize(theta_size());
        fixed.user_theta(state.at.theta.data(), fit.theta.data());
        Matrix matrix = information_matrix(density, state, Information::restricted) / 2;
        matrix.row(0) /= fit.sigma2;
        matrix.col(0) /= fit.sigma2;
        fit.information = flat(matrix);
        return fit;
      });
  checked.value.warnings = std::move(checked.warnings);
  return std::move(checked.value);
}

BuildInfo build_info() {
#if EIGEN_MAJOR_VERSION >= 5
  const std::string eigen =
      text(EIGEN_MAJOR_VERSION, ".", EIGEN_MINOR_VERSION, ".", EIGEN_PATCH_VERSION);
#else
  const std::string eigen =
      text(EIGEN_WORLD_VERSION, ".", EIGEN_MAJOR_VERSION, ".", EIGEN_MINOR_VERSION);
#endif
  return {KRONGP_VERSION, instruction_set(), eigen, KRONGP_COMPILER};
}

}  // namespace krongp
