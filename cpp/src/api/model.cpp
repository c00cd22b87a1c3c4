// Model: construction and densities.
#include "api/model_impl.hpp"
#include "evaluate/preconditioner.hpp"
#include "model/propriety.hpp"
#include "sample/draws.hpp"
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
  if (!density) density = std::make_unique<Density>(impl.exact());
  if (!density->evaluate(state, reading.with_prior, reading.with_data)) {
    if (impl.problem.course(state.u.data()) == Problem::Course::give_up)
      throw NumericalError(impl.problem.why_given_up());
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

// From a state that holds the data's members.
Fit fit_at(View parameters, State& state, Density& density) {
  Problem fixed = density.problem;
  fixed.automatic_jitter = false;
  Fit fit{Model::Impl::wrap(fixed)};
  fit.xi.resize(fixed.parameters->xi_size());
  fixed.parameters->split(parameters, fit.xi.data(), fit.nugget = fixed.nugget);
  const Index q = fixed.mean->size();
  fit.sigma2 = fixed.outputs ? NAN : state.at.s2 / double(fixed.freedom());
  fit.theta.resize(fixed.width() * q);
  if (!fixed.outputs) fixed.user_theta(state.at.theta.data(), fit.theta.data());
  for (Index j = 0; fixed.outputs && j < fixed.width(); ++j) {
    fit.output_sigma2.push_back(state.at.output_s2[j] / double(fixed.freedom()));
    fixed.user_theta(state.at.output_theta.data() + j * q, fit.theta.data() + j * q, j);
  }
  Matrix matrix = information_matrix(density, state, Information::restricted) / 2;
  if (!fixed.outputs) matrix.row(0) /= fit.sigma2, matrix.col(0) /= fit.sigma2;
  fit.information = flat(matrix);
  return fit;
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
    out.problem.output_rates = found.output_rates;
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

const Problem& Model::Impl::exact() {
  if (!problem.imputes()) return calibrated();
  require(problem.exactly().has_value(), "y has ", problem.missing->size(),
          " missing cells, and a density is exact only up to ", kMaxMissingCells,
          ", or as many in a mask that repeats along other axes; fit, sample, chain, condition, "
          "predict and simulate work, by imputing them");
  return exact_.get([&] { return *calibrated().exactly(); });
}

Model::Model(std::vector<Factor> factors, View y, const ModelOptions& options,
             const Control& control) {
  Session session(control);
  impl_ = std::make_shared<Impl>(Problem(std::move(factors), y, options));
  check_variation(impl_->problem);
}

std::vector<Factor> Model::factors() const {
  std::vector<Factor> given = impl_->problem.observations->factors;
  for (std::size_t k = 0; k < given.size(); ++k)
    given[k].kernel = impl_->problem.design->factors[k].factor.kernel;
  return given;
}

std::size_t Model::cells() const { return impl_->problem.observations->cells(); }
std::size_t Model::outputs() const { return impl_->problem.observations->outputs; }
std::size_t Model::columns() const { return impl_->problem.design->columns; }
std::size_t Model::xi_size() const { return impl_->problem.parameters->xi_size(); }
std::vector<ParameterKind> Model::xi_kinds() const {
  std::vector<ParameterKind> kinds;
  constexpr ParameterKind kKinds[] = {ParameterKind::range, ParameterKind::alpha,
                                      ParameterKind::share, ParameterKind::ratio};
  const Parameters& parameters = *impl_->problem.parameters;
  for (Index i = 0; i < parameters.size(); ++i) {
    if (i != parameters.nugget()) kinds.push_back(kKinds[int(parameters[i].kind)]);
  }
  return kinds;
}

std::size_t Model::theta_size() const { return impl_->problem.mean->size(); }
bool Model::estimates_nugget() const { return impl_->problem.parameters->has_nugget(); }

bool Model::imputes() const { return impl_->problem.imputes(); }

double Model::nugget() const { return impl_->problem.nugget; }

std::optional<double> Model::jitter() const {
  if (impl_->problem.automatic_jitter) return std::nullopt;
  return impl_->problem.jitter;
}

std::vector<double> Model::prior_rates() const {
  std::vector<double> rates(impl_->problem.rates.begin(), impl_->problem.rates.end());
  if (const auto& each = impl_->problem.output_rates) {
    rates.insert(rates.begin(), each->begin(), each->end());
    return rates;
  }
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
  return log_likelihood_of_outputs(theta, {&sigma2, 1}, parameters, control);
}

Checked<double> Model::log_likelihood_of_outputs(View theta, View sigma2, View parameters,
                                                 const Control& control) const {
  const Problem& problem = impl_->problem;
  const Index q = problem.mean->size(), m = problem.width();
  require(Index(theta.size) == m * q, "theta has ", theta.size, " values but X has ", q,
          " columns; pass one for each", problem.outputs ? " column and output" : "");
  require(Index(sigma2.size) == m, "sigma2 has ", sigma2.size, " values but there are ", m,
          " outputs; pass one for each");
  require_finite(theta, "theta");
  std::vector<std::pair<Index, Vector>> terms;  // each output that varies, and its coefficients
  for (Index j : problem.outputs ? problem.outputs->spread(m) : Shape{0}) {
    require(sigma2[j] > 0 && std::isfinite(sigma2[j]), "sigma2 is ", sigma2[j],
            "; pass a positive, finite number");
    terms.emplace_back(j, problem.coefficients_of(theta.data + j * q, j));
  }
  const double n = double(problem.observed());
  const auto output = [&](Index j) { return problem.outputs ? j : -1; };
  const auto density = [&](const State& state) {
    double sum = 0;
    for (const auto& [j, coefficients] : terms) {
      sum += normal_log_kernel(state.at, coefficients, sigma2[j], output(j)) -
             n * (std::log(2 * M_PI) + std::log(sigma2[j])) / 2;
    }
    return std::isnan(sum) ? -double(INFINITY) : sum;  // theta overflowed
  };
  const auto magnification = [&](const State& state) {
    double most = 1;
    for (const auto& [j, coefficients] : terms)
      most = std::max(most, squares_about(state.at, coefficients, output(j)) / (sigma2[j] * n));
    return most;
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
  if (imputes()) {
    Session session(control);
    State state(impl_->problem);
    state.u = impl_->problem.parameters->to_unbounded(parameters);
    begin_stage("imputing");
    Density density(preconditioned(impl_->calibrated(), state.u));
    if (!density.evaluator->evaluate(state.u.data(), {}, state.at))
      throw NumericalError(
          "a correlation matrix cannot be factored at this xi; add jitter or a nugget");
    Fit fit = fit_at(parameters, state, density);
    fit.warnings = impl_->calibration().warnings;
    return fit;
  }
  auto checked =
      evaluate(*impl_, parameters, {false, true, true}, control,
               [&](State& state, Density& density) { return fit_at(parameters, state, density); });
  checked.value.warnings = std::move(checked.warnings);
  return std::move(checked.value);
}

void Model::draw_outputs(View parameters, const std::vector<std::size_t>& chosen,
                         std::uint64_t seed, double* sigma2, double* theta,
                         const Control& control) const {
  Session session(control);
  const Problem& whole = impl_->calibrated();
  require(whole.outputs != nullptr,
          "this model has no outputs; read sigma2 and theta from its posterior");
  for (std::size_t j : chosen)
    require(j < outputs(), "output ", j, " is chosen but the model has ", outputs(),
            "; count them from 0");
  const std::size_t width = whole.parameters->size(), q = theta_size(), m = chosen.size();
  require(parameters.size % width == 0, "parameters has ", parameters.size,
          " values; pass whole rows of ", width);
  const Index rows = Index(parameters.size / width);
  if (rows == 0 || m == 0) return;
  require(sigma2 && (theta || q == 0), "sigma2 or theta is a null pointer; pass arrays");
  const Problem problem = preconditioned(whole.with_outputs({chosen.begin(), chosen.end()}),
                                         whole.parameters->to_unbounded({parameters.data, width}));
  constexpr Index kRun = 32;  // rows for one evaluator, among which a chain repeats itself
  begin_stage("drawing each output's parameters", rows);
  parallel_for((rows + kRun - 1) / kRun, true, [&](Index run, int) {
    const auto evaluator = make_evaluator(problem);
    Evaluation at(problem);
    Vector last, work;
    for (Index row = run * kRun; row < std::min(rows, (run + 1) * kRun); ++row) {
      const Vector u = problem.parameters->to_unbounded({parameters.data + row * width, width});
      if ((last.size() == 0 || u != last) && !evaluator->evaluate(u.data(), {}, at))
        throw NumericalError(
            "a correlation matrix cannot be factored at this xi; add jitter or a nugget");
      last = u;
      for (std::size_t i = 0, to = row * m; i < m; ++i, ++to) {
        Random random(seed, row * outputs() + chosen[i]);
        sigma2[to] = draw_output(problem, at, Index(i), random, work, theta + to * q);
      }
      advance_stage();
    }
  });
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
