#include <thread>

#include "harness.hpp"

using namespace krongp;

void densities_match_dense() {
  for (std::size_t levels : {5, 15, 26, 53}) {
    for (int variant = 0; variant < 16; ++variant) {
      const std::vector<Factor> factors{axis(levels, variant & 1 ? 0.2 : 0), axis(3)};
      Values y = drawn(factors), xi{4, 2};
      if (variant & 2) y[1] = y[7] = y[8] = NAN;
      ModelOptions options;
      options.nugget = variant & 4 ? 0.1 : 0;
      options.solver = variant & 8 ? Solver::structured : Solver::automatic;
      const Model model(factors, y, options);
      const Dense dense(factors, y, xi, options.nugget);
      CHECK_NEAR(model.log_marginal_likelihood(xi).value, dense.log_likelihood(), 1e-7);
      CHECK_NEAR(model.log_prior(xi).value, dense.log_reference_prior(), 1e-7);
      CHECK_NEAR(model.condition(xi).theta[0], dense.theta, 1e-8);
    }
  }
}

void fit_is_a_maximum() {
  const std::vector<Factor> factors{axis(9), axis(6, 0.3)};
  const Values y = drawn(factors);
  const Model model(factors, y);
  const Fit fit = model.fit();
  CHECK(fit.converged && fit.warnings.empty() && fit.model.jitter() == 0.0);
  const double best = Dense(factors, y, fit.xi).log_likelihood();
  for (int side = 0; side < 4; ++side) {
    Values xi = fit.xi;
    xi[side / 2] *= side % 2 ? 1.001 : 0.999;
    CHECK(Dense(factors, y, xi).log_likelihood() < best);
  }
  const Fit rough = model.fit({Objective::likelihood, true});
  CHECK(rough.model.log_marginal_likelihood(rough.xi).value > best);
}

void threads_change_nothing() {
  const std::vector<Factor> factors{axis(260, 0.1), axis(451)};
  const Values y = drawn(factors), xi{3, 3};
  const double alone = Model(factors, y).log_posterior(xi, {1, {}}).value;
  const Model shared(factors, y);
  double values[2];
  std::thread other([&] { values[0] = shared.log_posterior(xi, {3, {}}).value; });
  values[1] = shared.log_posterior(xi, {2, {}}).value;
  other.join();
  CHECK(values[0] == alone && values[1] == alone);
}

void kronecker_cholesky_inverts() {
  const Values a{4, 2, 2, 3}, b{2, 0, 1, 0, 1, 0, 1, 0, 3}, x{1, 2, 3, 4, 5, 6};
  const KroneckerCholesky chol({a, b});
  CHECK_NEAR(chol.log_det(), 3 * std::log(8) + 2 * std::log(5), 1e-13);
  const Values solved = chol.solve(x), back = chol.color(chol.whiten(x));
  for (int i = 0; i < 6; ++i) {
    double sum = 0;
    for (int j = 0; j < 6; ++j) sum += a[i / 3 * 2 + j / 3] * b[i % 3 * 3 + j % 3] * solved[j];
    CHECK_NEAR(sum, x[i], 1e-13);
    CHECK_NEAR(back[i], x[i], 1e-13);
  }
  CHECK_THROWS(NumericalError, KroneckerCholesky({Values{1, 2, 2, 1}}));
}

void bad_input_throws() {
  const std::vector<Factor> factors{axis(4), axis(3)};
  const Values y = drawn(factors);
  CHECK_THROWS(InputError, Model({}, y));
  CHECK_THROWS(InputError, Model(factors, Values(11, 1.0)));
  CHECK_THROWS(InputError, Model(factors, Values(12, 1.0)));
  CHECK_THROWS(InputError, Model(factors, View(nullptr, 12)));
  CHECK_THROWS(InputError, Model({{{0, 1, 1, 2}}, axis(3)}, y));
  CHECK_THROWS(InputError, Model({{{0, 1, 2, 3}, 0}, axis(3)}, y));
  const Model model(factors, y);
  CHECK_THROWS(InputError, model.log_posterior(Values{1}));
  CHECK_THROWS(InputError, model.log_posterior(Values{1, -1}));
  CHECK_THROWS(NumericalError, model.log_posterior(Values{1e-30, 1}));
  CHECK_NEAR(model.log_marginal_likelihood(Values{1, 1}).value,
             Dense(factors, y, {1, 1}).log_likelihood(), 1e-9);
}

int main() {
  densities_match_dense();
  fit_is_a_maximum();
  threads_change_nothing();
  kronecker_cholesky_inverts();
  bad_input_throws();
  return failures > 0;
}
