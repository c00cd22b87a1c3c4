#include <krongp/krongp.h>

#include <cstring>

#include "harness.hpp"

const std::vector<krongp::Factor> kFactors{axis(6), axis(4)};

krongp_spec* make_spec() {
  krongp_spec* spec = nullptr;
  CHECK(krongp_spec_create(&spec) == KRONGP_OK);
  for (const auto& factor : kFactors) {
    CHECK(krongp_spec_add_factor(spec, factor.points.data(), factor.levels(), 1,
                                 KRONGP_POWER_EXPONENTIAL, 1.5, 0) == KRONGP_OK);
  }
  return spec;
}

krongp_model* make_model(krongp_spec* spec, const Values& y) {
  krongp_model* model = nullptr;
  CHECK(krongp_model_create(spec, y.data(), y.size(), &model) == KRONGP_OK);
  krongp_spec_free(spec);
  return model;
}

void results_match_dense() {
  const Values y = drawn(kFactors), xi{3, 2}, point{0.3, 0.6};
  krongp_spec* spec = make_spec();
  CHECK(krongp_spec_set_mean(spec, KRONGP_MEAN_ZERO) +
            krongp_spec_set_covariates(spec, Values(24, 1.0).data(), 24) +
            krongp_spec_set_nugget(spec, 0.1, 0) + krongp_spec_set_jitter(spec, 0) +
            krongp_spec_set_threads(spec, 1) ==
        KRONGP_OK);
  krongp_model* model = make_model(spec, y);
  const Dense dense(kFactors, y, xi, 0.1);
  double prior = 0, likelihood = 0, theta = 0, at_point[4], on_grid[4], one = 1;
  CHECK(krongp_model_log_density(model, xi.data(), 2, &prior, &likelihood) == KRONGP_OK);
  CHECK_NEAR(prior, dense.log_reference_prior(), 1e-9);
  CHECK_NEAR(likelihood, dense.log_likelihood(), 1e-9);
  double gradient[2];
  const auto shifted = [&](double by) {
    return Dense(kFactors, y, {xi[0], xi[1] + by}, 0.1).log_likelihood();
  };
  CHECK(krongp_model_gradient(model, xi.data(), 2, gradient) == KRONGP_OK);
  CHECK_NEAR(gradient[1], (shifted(1e-5) - shifted(-1e-5)) / 2e-5, 1e-6);
  krongp_result* result = nullptr;
  CHECK(krongp_model_condition(model, xi.data(), 2, &result) == KRONGP_OK);
  krongp_model_free(model);
  const std::size_t levels[] = {1, 1};
  CHECK(krongp_result_get(result, KRONGP_THETA, &theta, 1) == KRONGP_OK);
  CHECK(krongp_result_predict_points(result, point.data(), 1, &one, 0.9, 0, at_point) == KRONGP_OK);
  CHECK(krongp_result_predict_grid(result, point.data(), levels, 1, &one, 0.9, 0, on_grid) ==
        KRONGP_OK);
  CHECK_NEAR(theta, dense.theta, 1e-10);
  CHECK_NEAR(at_point[0], dense.predict(point), 1e-10);
  CHECK_NEAR(at_point[3], on_grid[3], 1e-10);
  CHECK(krongp_result_predict_points(result, point.data(), 1, nullptr, 0.9, 0, at_point) ==
        KRONGP_BAD_INPUT);
  CHECK(krongp_result_get(result, KRONGP_XI, &theta, 1) == KRONGP_BAD_INPUT);
  CHECK(krongp_result_get(result, 99, &theta, 1) == KRONGP_BAD_INPUT);
  krongp_result_free(result);
}

void chain_resumes() {
  krongp_spec* spec = make_spec();
  const int powers[] = {0, 0, 1, 1};
  CHECK(krongp_spec_set_monomials(spec, powers, 2, 2) +
            krongp_spec_set_prior(spec, KRONGP_EMPIRICAL_BAYES) ==
        KRONGP_OK);
  krongp_model* model = make_model(spec, drawn(kFactors));
  krongp_chain *chain = nullptr, *resumed = nullptr;
  CHECK(krongp_chain_create(model, 1, &chain) == KRONGP_OK);
  CHECK(krongp_chain_set_y(chain, drawn(kFactors, 2).data(), 24) == KRONGP_OK);
  std::size_t size = 0;
  CHECK(krongp_chain_save(chain, nullptr, 0, &size) == KRONGP_OK);
  std::vector<char> state(size);
  CHECK(krongp_chain_save(chain, state.data(), size - 1, &size) == KRONGP_BAD_INPUT);
  CHECK(krongp_chain_save(chain, state.data(), size, &size) == KRONGP_OK);
  CHECK(krongp_chain_resume(model, state.data(), size, &resumed) == KRONGP_OK);
  Values thetas[2] = {Values(2), Values(2)};
  for (krongp_chain* each : {chain, resumed}) {
    CHECK(krongp_chain_step(each, 10) +
              krongp_chain_get(each, KRONGP_THETA, thetas[each == chain].data(), 2) ==
          KRONGP_OK);
  }
  CHECK(thetas[0] == thetas[1] && thetas[0][0] != 0);
  krongp_chain_free(chain);
  krongp_chain_free(resumed);
  krongp_model_free(model);
}

void failures_become_statuses() {
  Values additive;
  for (double a : kFactors[0].points) {
    for (double b : kFactors[1].points) additive.push_back(a + b);
  }
  krongp_model* model = make_model(make_spec(), additive);
  krongp_result* result = nullptr;
  CHECK(krongp_model_sample(nullptr, 10, 1, KRONGP_AUTO, 0, &result) == KRONGP_BAD_INPUT);
  CHECK(std::strstr(krongp_last_error(), "model is a null pointer") && !result);
  CHECK(krongp_model_sample(model, 10, 1, 17, 0, &result) == KRONGP_BAD_INPUT);
  CHECK(krongp_model_sample(model, std::size_t(-1), 4, KRONGP_AUTO, 0, &result) ==
        KRONGP_BAD_INPUT);
  CHECK(krongp_model_condition(model, Values{1e-30, 1}.data(), 2, &result) == KRONGP_NUMERICAL);
  CHECK(krongp_model_sample(model, 10, 2, KRONGP_AUTO, 0, &result) == KRONGP_OK);
  CHECK(!*krongp_last_error() && std::strstr(krongp_last_warnings(), "additive"));
  std::size_t size = 0;
  CHECK(krongp_result_size(result, KRONGP_SIGMA2, &size) == KRONGP_OK && size == 20);
  krongp_result_free(result);
  krongp_model_free(model);
}

// Two outputs, the second ten times the first, with equal weights of 4: so the nugget is a quarter.
void outputs_and_weights() {
  const std::vector<krongp::Factor> factors{axis(6), axis(5)};
  const Values one = drawn(factors, 1, 0.1), xi{3, 2}, weights(30, 4.0), point{0.3, 0.6};
  Values y;
  for (double value : one) y.insert(y.end(), {value, 10 * value});
  const Dense dense(factors, one, xi, 0.1);
  krongp_spec* spec = nullptr;
  krongp_model* model = nullptr;
  krongp_result *fit = nullptr, *posterior = nullptr;
  krongp_spec_create(&spec);
  for (const auto& factor : factors)
    krongp_spec_add_factor(spec, factor.points.data(), factor.levels(), 1, KRONGP_POWER_EXPONENTIAL,
                           1.5, 0);
  krongp_spec_set_nugget(spec, 0.4, 0);
  krongp_spec_set_weights(spec, weights.data(), weights.size());
  krongp_spec_set_outputs(spec, 2);
  CHECK(krongp_model_create(spec, y.data(), y.size(), &model) == KRONGP_OK);
  CHECK(krongp_model_condition(model, xi.data(), 2, &fit) == KRONGP_OK);
  double out[8] = {};
  CHECK(krongp_result_get(fit, KRONGP_SIGMA2, out, 2) == KRONGP_OK);
  CHECK_NEAR(out[1], 100 * dense.squares / 29, 1e-8);
  CHECK(krongp_result_predict_points(fit, point.data(), 1, nullptr, 0.95, 0, out) == KRONGP_OK);
  CHECK_NEAR(out[1], 10 * dense.predict(point), 1e-9);
  CHECK(krongp_result_gradient(fit, point.data(), 1, out) == KRONGP_OK);
  CHECK_NEAR(out[3], 10 * (dense.predict({0.3, 0.6001}) - dense.predict({0.3, 0.5999})) / 2e-4,
             1e-4);
  CHECK(krongp_model_sample(model, 1000, 2, KRONGP_AUTO, 1, &posterior) == KRONGP_OK);
  Values sigma2(4000);
  CHECK(krongp_result_get(posterior, KRONGP_SIGMA2, sigma2.data(), sigma2.size()) == KRONGP_OK);
  double logs = 0;
  for (std::size_t i = 0; i < sigma2.size(); i += 2)
    logs += std::log(sigma2[i + 1] / sigma2[i]) / 2000;
  CHECK_NEAR(logs, std::log(100), 0.05);
  krongp_result_free(posterior), krongp_result_free(fit), krongp_model_free(model),
      krongp_spec_free(spec);
}

// Two exponentials at one range are one, whatever their shares, and so is a product with a
// constant.
void combined_kernels_and_solvers() {
  const std::vector<krongp::Factor> factors{axis(30), axis(4)};
  const Values y = drawn(factors), xi{3, 3, 1.5, 0.3, 2, 1e-12};
  for (int solver : {KRONGP_SOLVER_DENSE, KRONGP_SOLVER_STRUCTURED}) {
    krongp_spec* spec = nullptr;
    CHECK(krongp_spec_create(&spec) == KRONGP_OK);
    CHECK(krongp_spec_combine_kernels(spec, KRONGP_SUM) == KRONGP_BAD_INPUT);
    CHECK(krongp_spec_add_factor_with_kernel(spec, y.data(), 30, 1) == KRONGP_BAD_INPUT);
    const int failed =
        krongp_spec_push_kernel(spec, KRONGP_POWER_EXPONENTIAL, 1.5, 0, 0) ||
        krongp_spec_push_kernel(spec, KRONGP_POWER_EXPONENTIAL, 0, KRONGP_ESTIMATE_ALPHA, 0) ||
        krongp_spec_combine_kernels(spec, KRONGP_SUM) ||
        krongp_spec_add_factor_with_kernel(spec, factors[0].points.data(), 30, 1) ||
        krongp_spec_push_kernel(spec, KRONGP_POWER_EXPONENTIAL, 1.5, 0, 0) ||
        krongp_spec_push_kernel(spec, KRONGP_MATERN, 2.5, 0, 0.7) ||
        krongp_spec_combine_kernels(spec, KRONGP_PRODUCT) ||
        krongp_spec_add_factor_with_kernel(spec, factors[1].points.data(), 4, 1) ||
        krongp_spec_set_solver(spec, solver);
    CHECK(!failed);
    krongp_model* model = make_model(spec, y);
    int kinds[6];
    std::size_t size = 0;
    CHECK(krongp_model_xi_kinds(model, kinds, 5, &size) == KRONGP_BAD_INPUT);
    CHECK(krongp_model_xi_kinds(model, kinds, 6, &size) == KRONGP_OK && size == 6);
    CHECK(kinds[1] == KRONGP_RANGE && kinds[2] == KRONGP_ROUGHNESS && kinds[3] == KRONGP_SHARE);
    double likelihood = 0;
    CHECK(krongp_model_log_density(model, xi.data(), 6, nullptr, &likelihood) == KRONGP_OK);
    CHECK_NEAR(likelihood, Dense(factors, y, {3, 2}).log_likelihood(), 1e-8);
    krongp_model_free(model);
  }
}

// With alpha = 1 a field's precision is the square of one plus its Laplacian. This is the
// correlation on `rows` by `columns` cells, a step apart.
Dense::Table field(std::size_t rows, std::size_t columns, double down, double across) {
  const std::size_t n = rows * columns;
  Dense::Table root(n, Values(n)), square(n);
  const auto link = [&](std::size_t a, std::size_t b, double xi) {
    const double weight = 1 / (xi * xi);
    root[a][a] += weight, root[b][b] += weight, root[a][b] = root[b][a] = -weight;
  };
  for (std::size_t i = 0; i < n; ++i) {
    root[i][i] += 1;
    if (i + columns < n) link(i, i + columns, down);
    if ((i + 1) % columns > 0) link(i, i + 1, across);
  }
  for (std::size_t i = 0; i < n; ++i) {
    for (const Values& row : root) square[i].push_back(Dense::sum(root[i], row));
  }
  Dense::invert(square);
  double variance = 0;
  for (std::size_t i = 0; i < n; ++i) variance += square[i][i] / double(n);
  for (Values& row : square) {
    for (double& value : row) value /= variance;
  }
  return square;
}

void a_field_fills_its_missing_cells() {
  const Values levels{0, 1, 2, 3, 4, 5}, xi{0.8, 0.5, 0.3, 2}, point{0, 1};
  Values y = drawn(kFactors);
  y[0] = y[1] = y[2] = NAN;
  const Dense::Table near = field(6, 4, 0.8, 0.5), far = field(6, 4, 0.4, 0.25);
  Dense::Table seen(21);
  Values cross;
  for (std::size_t i = 3; i < 24; ++i) {
    cross.push_back(0.3 * near[1][i] + 0.7 * far[1][i]);
    for (std::size_t j = 3; j < 24; ++j) seen[i - 3].push_back(0.3 * near[i][j] + 0.7 * far[i][j]);
  }
  Dense::invert(seen);
  double expected = 0;
  for (std::size_t i = 0; i < 21; ++i) expected += y[i + 3] * Dense::sum(seen[i], cross);

  for (int path : {KRONGP_MISSING_EXACT, KRONGP_MISSING_IMPUTE}) {
    krongp_spec* spec = nullptr;
    const int failed =
        krongp_spec_create(&spec) ||
        krongp_spec_add_factor(spec, levels.data(), 6, 1, KRONGP_MATERN_FIELD, 1, 0) ||
        krongp_spec_add_factor(spec, levels.data(), 4, 1, KRONGP_MATERN_FIELD, 1, 0) ||
        krongp_spec_set_scales(spec, 2) || krongp_spec_set_missing(spec, path) ||
        krongp_spec_set_mean(spec, KRONGP_MEAN_ZERO);
    CHECK(!failed);
    CHECK(krongp_spec_set_missing(spec, 9) == KRONGP_BAD_INPUT);
    krongp_model* model = make_model(spec, y);
    int kinds[4];
    std::size_t size = 0;
    CHECK(krongp_model_xi_kinds(model, kinds, 4, &size) == KRONGP_OK && kinds[3] == KRONGP_RATIO);
    krongp_result *fit = nullptr, *posterior = nullptr;
    double out[4] = {}, imputed = -1, complete = -1;
    CHECK(krongp_model_condition(model, xi.data(), 4, &fit) == KRONGP_OK);
    CHECK(krongp_result_predict_points(fit, point.data(), 1, nullptr, 0.95, 0, out) == KRONGP_OK);
    CHECK_NEAR(out[0], expected, 1e-5);
    CHECK(krongp_model_sample(model, 20, 2, KRONGP_AUTO, 1, &posterior) == KRONGP_OK);
    CHECK(krongp_result_get(posterior, KRONGP_IMPUTED, &imputed, 1) == KRONGP_OK);
    CHECK(krongp_result_get(posterior, KRONGP_COMPLETE_PRIOR, &complete, 1) == KRONGP_OK);
    CHECK(imputed == (path == KRONGP_MISSING_IMPUTE) && complete == imputed);
    krongp_result_free(posterior), krongp_result_free(fit), krongp_model_free(model);
  }
}

int main() {
  a_field_fills_its_missing_cells();
  combined_kernels_and_solvers();
  outputs_and_weights();
  results_match_dense();
  chain_resumes();
  failures_become_statuses();
  return failures > 0;
}
