#include <algorithm>
#include <cmath>
#include <cstdio>
#include <map>
#include <numeric>

#include "api/c_support.hpp"

struct krongp_spec {
  std::vector<krongp::Factor> factors;
  krongp::ModelOptions options;
  krongp::Control control;
  std::vector<krongp::Kernel> stack;
};

struct krongp_model {
  krongp::Model model;
  std::size_t covariates;  // for each point
  krongp::Control control;
};

struct krongp_result {
  krongp_model source;
  krongp::Emulator emulator;
  std::map<int, std::vector<double>> fields;
  // A posterior with outputs draws their sigma2 and theta whenever those are asked for.
  bool undrawn = false;
  std::uint64_t seed = 0;
};

struct krongp_chain {
  krongp::Chain chain;
  krongp::Control control;
};

namespace krongp::c_interface {
namespace {

thread_local char last_error[1024];  // Fixed, so that reporting cannot itself run out of memory.
thread_local std::string last_warnings;

template <class Enum>
Enum choice(int value, Enum last, const char* name) {
  require(value >= 0 && value <= int(last), name, " is ", value,
          "; pass one of the header's constants");
  return Enum(value);
}

Kernel family_of(int family, double alpha, int flags, double period) {
  require(flags >= 0 && flags < 2 * KRONGP_ESTIMATE_ALPHA, "flags is ", flags,
          "; add up the header's flags");
  return {choice(family, Family::matern_field, "family"),
          alpha,
          bool(flags & KRONGP_ISOTROPIC),
          bool(flags & KRONGP_RATE),
          {},
          bool(flags & KRONGP_ESTIMATE_ALPHA),
          period,
          bool(flags & KRONGP_SPHERE)};
}

void copy_out(const std::vector<double>& values, double* out, std::size_t size) {
  require(size == values.size(), "size is ", size, " but the field has ", values.size(),
          " values; pass that many");
  std::copy_n(values.begin(), extent(out, size, 1, "out"), out);
}

const std::vector<double>& field_of(const krongp_result* result, int field) {
  const auto found = present(result, "result").fields.find(field);
  require(found != result->fields.end(), "this result has no field ", field,
          "; pass one of the header's constants");
  return found->second;
}

bool is_undrawn(const krongp_result* result, int field) {
  return present(result, "result").undrawn && (field == KRONGP_SIGMA2 || field == KRONGP_THETA);
}

std::size_t field_size(const krongp_result* result, int field) {
  if (!is_undrawn(result, field)) return field_of(result, field).size();
  const Model& model = result->source.model;
  return field_of(result, KRONGP_NUGGET).size() * model.outputs() *
         (field == KRONGP_THETA ? model.theta_size() : 1);
}

void draw_field(const krongp_result* result, int field, double* out, std::size_t size) {
  require(size == field_size(result, field), "size is ", size, " but the field has ",
          field_size(result, field), " values; pass that many");
  const Model& model = result->source.model;
  const std::vector<double>&xi = field_of(result, KRONGP_XI),
        &nugget = field_of(result, KRONGP_NUGGET);
  std::vector<double> rows;
  for (std::size_t i = 0, width = model.xi_size(); i < nugget.size(); ++i) {
    rows.insert(rows.end(), &xi[i * width], &xi[i * width] + width);
    if (model.estimates_nugget()) rows.push_back(nugget[i]);
  }
  std::vector<std::size_t> all(model.outputs());
  std::iota(all.begin(), all.end(), 0);
  const bool theta = field == KRONGP_THETA;
  extent(out, size, 1, "out");
  std::vector<double> other(
      extent(out, field_size(result, theta ? KRONGP_SIGMA2 : KRONGP_THETA), 1, "out"));
  // The complement keeps these streams apart from the chains'.
  model.draw_outputs(rows, all, ~result->seed, theta ? other.data() : out,
                     theta ? out : other.data(), result->source.control);
}

// How many numbers each of a prediction's four arrays has.
std::size_t predicted(const krongp_model& source, const double* out, std::size_t count) {
  return extent(out, count, std::max<std::size_t>(source.model.outputs(), 1), "out");
}

template <class Result>
krongp_result* wrap(const krongp_model& source, Result result, std::uint64_t seed = 0) {
  note(result.warnings);
  std::unique_ptr<krongp_result> out(new krongp_result{source, Emulator(result), {}});
  auto& fields = out->fields;
  fields[KRONGP_XI] = std::move(result.xi);
  fields[KRONGP_THETA] = std::move(result.theta);
  fields[KRONGP_SIGMA2] = {std::move(result.sigma2)};
  fields[KRONGP_NUGGET] = {std::move(result.nugget)};
  if (source.model.outputs() > 0) {
    if constexpr (std::is_same_v<Result, Fit>) {
      fields[KRONGP_SIGMA2] = std::move(result.output_sigma2);
    } else {
      out->source.model = result.model;
      out->undrawn = true, out->seed = seed;
    }
  }
  fields[KRONGP_IMPUTED] = {double(result.model.imputes())};
  fields[KRONGP_COMPLETE_PRIOR] = {double(result.complete_prior)};
  fields[KRONGP_JITTER] = {result.model.jitter().value_or(0)};
  for (const Factor& factor : result.model.factors())
    fields[KRONGP_ALPHA].push_back(
        factor.kernel.estimate_alpha || !factor.kernel.parts.empty() ? NAN : factor.kernel.alpha);
  if constexpr (std::is_same_v<Result, Fit>) fields[KRONGP_CONVERGED] = {double(result.converged)};
  if constexpr (std::is_same_v<Result, Posterior>)
    fields[KRONGP_DIVERGENCES] = {double(result.divergences)};
  return out.release();
}

}  // namespace

int fail(int status, const char* message) noexcept {
  std::snprintf(last_error, sizeof last_error, "%s", message);
  return status;
}

void note(const std::vector<Warning>& warnings) {
  for (const Warning& warning : warnings) last_warnings += warning.message + "\n";
}

void clear_warnings() noexcept { last_warnings.clear(); }

}  // namespace krongp::c_interface

using namespace krongp;
using namespace krongp::c_interface;

const char* krongp_last_error(void) { return last_error; }
const char* krongp_last_warnings(void) { return last_warnings.c_str(); }

void krongp_spec_free(krongp_spec* spec) { delete spec; }
void krongp_model_free(krongp_model* model) { delete model; }
void krongp_result_free(krongp_result* result) { delete result; }
void krongp_chain_free(krongp_chain* chain) { delete chain; }

int krongp_spec_create(krongp_spec** spec) {
  return guarded([&] {
    auto& made = cleared(spec);
    made = new krongp_spec;
  });
}

int krongp_spec_add_factor(krongp_spec* spec, const double* points, size_t levels, size_t columns,
                           int family, double alpha, int flags) {
  return guarded([&] {
    const Kernel kernel = family_of(family, alpha, flags, 0);
    present(spec, "spec")
        .factors.push_back(
            {{points, points + extent(points, levels, columns, "points")}, columns, kernel});
  });
}

int krongp_spec_push_kernel(krongp_spec* spec, int family, double alpha, int flags, double period) {
  return guarded(
      [&] { present(spec, "spec").stack.push_back(family_of(family, alpha, flags, period)); });
}

int krongp_spec_combine_kernels(krongp_spec* spec, int combination) {
  return guarded([&] {
    std::vector<Kernel>& stack = present(spec, "spec").stack;
    require(stack.size() >= 2, "the stack has ", stack.size(),
            " kernels; push two before combining them");
    Kernel both;
    both.combination = choice(combination, int(KRONGP_PRODUCT), "combination") == KRONGP_SUM
                           ? Combination::sum
                           : Combination::product;
    both.parts.assign(stack.end() - 2, stack.end());
    stack.pop_back();
    stack.back() = std::move(both);
  });
}

int krongp_spec_add_factor_with_kernel(krongp_spec* spec, const double* points, size_t levels,
                                       size_t columns) {
  return guarded([&] {
    require(!present(spec, "spec").stack.empty(), "the stack has no kernel; push one first");
    spec->factors.push_back({{points, points + extent(points, levels, columns, "points")},
                             columns,
                             spec->stack.back()});
    spec->stack.pop_back();
  });
}

int krongp_spec_set_solver(krongp_spec* spec, int solver) {
  return guarded(
      [&] { present(spec, "spec").options.solver = choice(solver, Solver::structured, "solver"); });
}

int krongp_spec_set_scales(krongp_spec* spec, int scales) {
  return guarded([&] {
    require(!present(spec, "spec").factors.empty(),
            "the spec has no factors; add those of the field first");
    for (Factor& factor : spec->factors) factor.kernel.scales = scales;
  });
}

int krongp_spec_set_missing(krongp_spec* spec, int path) {
  return guarded(
      [&] { present(spec, "spec").options.missing = choice(path, Missing::impute, "path"); });
}

int krongp_model_xi_kinds(const krongp_model* model, int* kinds, size_t room, size_t* size) {
  return guarded([&] {
    const std::vector<ParameterKind> own = present(model, "model").model.xi_kinds();
    present(size, "size") = own.size();
    require(!kinds || room >= own.size(), "room is ", room, " but xi has ", own.size(),
            " elements; pass that many");
    for (std::size_t i = 0; kinds && i < own.size(); ++i) kinds[i] = int(own[i]);
  });
}

int krongp_spec_set_mean(krongp_spec* spec, int mean) {
  return guarded([&] {
    present(spec, "spec").options.mean = choice(mean, Mean::linear, "mean");
    spec->options.monomials.clear();
  });
}

int krongp_spec_set_monomials(krongp_spec* spec, const int* powers, size_t terms, size_t columns) {
  return guarded([&] {
    std::vector<std::vector<int>> rows;
    for (std::size_t at = 0, size = extent(powers, terms, columns, "powers"); at < size;
         at += columns) {
      rows.emplace_back(powers + at, powers + at + columns);
    }
    present(spec, "spec").options.monomials = std::move(rows);
    spec->options.mean = Mean::monomials;
  });
}

int krongp_spec_set_covariates(krongp_spec* spec, const double* values, size_t size) {
  return guarded([&] {
    present(spec, "spec")
        .options.covariates.assign(values, values + extent(values, size, 1, "covariates"));
  });
}

int krongp_spec_set_weights(krongp_spec* spec, const double* values, size_t size) {
  return guarded([&] {
    present(spec, "spec")
        .options.weights.assign(values, values + extent(values, size, 1, "weights"));
  });
}

int krongp_spec_set_outputs(krongp_spec* spec, size_t outputs) {
  return guarded([&] { present(spec, "spec").options.outputs = outputs; });
}

int krongp_spec_set_prior(krongp_spec* spec, int prior) {
  return guarded(
      [&] { present(spec, "spec").options.prior = choice(prior, Prior::jointly_robust, "prior"); });
}

int krongp_spec_set_nugget(krongp_spec* spec, double nugget, int estimate) {
  return guarded([&] {
    present(spec, "spec").options.nugget = nugget;
    spec->options.estimate_nugget = estimate != 0;
  });
}

int krongp_spec_set_jitter(krongp_spec* spec, double jitter) {
  return guarded([&] { present(spec, "spec").options.jitter = jitter; });
}

int krongp_spec_set_threads(krongp_spec* spec, int threads) {
  return guarded([&] { present(spec, "spec").control.threads = threads; });
}

int krongp_model_create(const krongp_spec* spec, const double* y, size_t size,
                        krongp_model** model) {
  return guarded([&] {
    auto& made = cleared(model);
    const auto& [factors, options, control, stack] = present(spec, "spec");
    const Model built(factors, array(y, size, 1, "y"), options, control);
    made = new krongp_model{built, options.covariates.size() / built.cells(), control};
  });
}

int krongp_model_log_density(const krongp_model* model, const double* parameters, size_t size,
                             double* log_prior, double* log_marginal_likelihood) {
  return guarded([&] {
    const Model& own = present(model, "model").model;
    const View at = array(parameters, size, 1, "parameters");
    const auto take = [](const Checked<double>& checked) {
      return note(checked.warnings), checked.value;
    };
    if (log_prior) *log_prior = take(own.log_prior(at, model->control));
    if (log_marginal_likelihood)
      *log_marginal_likelihood = take(own.log_marginal_likelihood(at, model->control));
  });
}

int krongp_model_gradient(const krongp_model* model, const double* parameters, size_t size,
                          double* gradient) {
  return guarded([&] {
    const Model& own = present(model, "model").model;
    const auto checked = own.log_marginal_likelihood_gradient(
        array(parameters, size, 1, "parameters"), model->control);
    note(checked.warnings);
    copy_out(checked.value, gradient, size);
  });
}

int krongp_model_condition(const krongp_model* model, const double* parameters, size_t size,
                           krongp_result** result) {
  return guarded([&] {
    auto& made = cleared(result);
    const krongp_model& own = present(model, "model");
    made = wrap(own, own.model.condition(array(parameters, size, 1, "parameters"), own.control));
  });
}

int krongp_model_fit(const krongp_model* model, int objective, int roughness,
                     krongp_result** result) {
  return guarded([&] {
    auto& made = cleared(result);
    const krongp_model& own = present(model, "model");
    made = wrap(
        own, own.model.fit({choice(objective, Objective::posterior, "objective"), roughness != 0},
                           own.control));
  });
}

int krongp_model_sample(const krongp_model* model, size_t draws, size_t chains, int method,
                        uint64_t seed, krongp_result** result) {
  return guarded([&] {
    auto& made = cleared(result);
    const krongp_model& own = present(model, "model");
    const SampleOptions options{draws, chains, {}, choice(method, Method::imputation, "method"),
                                seed,  {},     {}};
    made = wrap(own, own.model.sample(options, own.control), seed);
  });
}

int krongp_result_size(const krongp_result* result, int field, size_t* size) {
  return guarded([&] { present(size, "size") = field_size(result, field); });
}

int krongp_result_get(const krongp_result* result, int field, double* out, size_t size) {
  return guarded([&] {
    is_undrawn(result, field) ? draw_field(result, field, out, size)
                              : copy_out(field_of(result, field), out, size);
  });
}

int krongp_result_predict_points(const krongp_result* result, const double* points, size_t count,
                                 const double* covariates, double level, int noise, double* out) {
  return guarded([&] {
    const krongp_model& source = present(result, "result").source;
    result->emulator.predict_points(array(points, count, source.model.columns(), "points"),
                                    array(covariates, count, source.covariates, "covariates"),
                                    {level, noise != 0},
                                    rows_of(out, predicted(source, out, count)), source.control);
  });
}

int krongp_result_predict_grid(const krongp_result* result, const double* axes,
                               const size_t* levels, size_t count, const double* covariates,
                               double level, int noise, double* out) {
  return guarded([&] {
    const krongp_model& source = present(result, "result").source;
    std::vector<View> views;
    for (const Factor& factor : source.model.factors()) {
      views.push_back(array(axes, present(levels, "levels"), factor.columns, "axes"));
      axes += views.back().size;
      ++levels;
    }
    result->emulator.predict(views, array(covariates, count, source.covariates, "covariates"),
                             {level, noise != 0}, rows_of(out, predicted(source, out, count)),
                             source.control);
  });
}

int krongp_result_gradient(const krongp_result* result, const double* points, size_t count,
                           double* out) {
  return guarded([&] {
    const krongp_model& source = present(result, "result").source;
    const std::size_t columns = source.model.columns();
    result->emulator.gradient(array(points, count, columns, "points"), out,
                              predicted(source, out, count) * columns, source.control);
  });
}

int krongp_chain_create(const krongp_model* model, uint64_t seed, krongp_chain** chain) {
  return guarded([&] {
    auto& made = cleared(chain);
    const krongp_model& own = present(model, "model");
    Chain started(own.model, seed, {}, own.control);
    note(started.warnings());
    made = new krongp_chain{std::move(started), own.control};
  });
}

int krongp_chain_set_y(krongp_chain* chain, const double* y, size_t size) {
  return guarded([&] {
    present(chain, "chain").chain.set_y(array(y, size, 1, "y"), chain->control);
    note(chain->chain.latest_warnings());
  });
}

int krongp_chain_step(krongp_chain* chain, size_t steps) {
  return guarded([&] {
    present(chain, "chain").chain.step(steps, chain->control);
    note(chain->chain.latest_warnings());
  });
}

int krongp_chain_get(const krongp_chain* chain, int field, double* out, size_t size) {
  return guarded([&] {
    const Chain::Draw& draw = present(chain, "chain").chain.current();
    const std::vector<double> fields[] = {
        draw.xi,
        draw.output_sigma2.empty() ? std::vector<double>{draw.sigma2} : draw.output_sigma2,
        draw.theta,
        {draw.nugget}};
    copy_out(fields[choice(field, int(KRONGP_NUGGET), "field")], out, size);
  });
}

int krongp_chain_save(const krongp_chain* chain, void* bytes, size_t room, size_t* needed) {
  return guarded([&] { copy_state(present(chain, "chain").chain.save(), bytes, room, needed); });
}

int krongp_chain_resume(const krongp_model* model, const void* bytes, size_t size,
                        krongp_chain** chain) {
  return guarded([&] {
    auto& made = cleared(chain);
    const krongp_model& own = present(model, "model");
    const std::string state(&present(static_cast<const char*>(bytes), "bytes"), size);
    made = new krongp_chain{Chain::resume(own.model, state, own.control), own.control};
  });
}
