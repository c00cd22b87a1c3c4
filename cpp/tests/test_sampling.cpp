#include "harness.hpp"

using namespace krongp;

const std::vector<Factor> kFactors{axis(5), axis(4)};

// The posterior mean of log xi[0], by quadrature on the dense reference.
double exact_mean(const Values& y) {
  double mass = 0, sum = 0;
  for (double a = -4; a < 3.5; a += 0.25) {
    for (double b = -4; b < 3.2; b += 0.25) {
      const Dense dense(kFactors, y, {std::exp(a), std::exp(b)});
      const double weight = std::exp(dense.log_likelihood() + dense.log_reference_prior() + a + b);
      mass += weight;
      sum += weight * a;
    }
  }
  return sum / mass;
}

void samplers_match_quadrature() {
  const Values y = drawn(kFactors);
  const Model model(kFactors, y);
  const double exact = exact_mean(y);
  for (Method method : {Method::gibbs, Method::marginal, Method::surface, Method::hamiltonian}) {
    SampleOptions options;
    options.method = method;
    options.draws = method == Method::gibbs ? 20000 : 3000;
    const Posterior posterior = model.sample(options, {3, {}});
    CHECK(posterior.method == method && posterior.warnings.empty());
    double sum = 0;
    for (std::size_t i = 0; i < posterior.xi.size(); i += 2) sum += std::log(posterior.xi[i]);
    CHECK_NEAR(sum / double(posterior.sigma2.size()), exact, 0.03);
    CHECK(model.sample(options, {1, {}}).xi == posterior.xi);
  }
}

void chain_follows_new_data_and_resumes() {
  const Model model(kFactors, drawn(kFactors));
  const Values other = drawn(kFactors, 2);
  Chain chain(model, 7);
  chain.set_y(other);
  double sum = 0;
  for (int i = 0; i < 8000; ++i) sum += std::log(chain.step().xi[0]);
  CHECK_NEAR(sum / 8000, exact_mean(other), 0.04);

  const std::string state = chain.save();
  Chain resumed = Chain::resume(model, state);
  CHECK(resumed.current().theta == chain.current().theta);
  CHECK(resumed.step(20).theta == chain.step(20).theta);
  CHECK_THROWS(InputError, Chain::resume(model, state.substr(0, 100)));
  CHECK_THROWS(InputError, Chain::resume(Model({axis(5, 0.5), axis(4)}, other), state));
  CHECK_THROWS(InputError, chain.set_y(Values(3, 1.0)));
}

void chain_checks_new_data() {
  Values additive;
  for (int cell = 0; cell < 20; ++cell) additive.push_back(std::sin(cell / 4) + cell % 4);
  Chain bare(Model(kFactors, drawn(kFactors)), 7);
  CHECK_THROWS(InputError, bare.set_y(additive));
  ModelOptions options;
  options.jitter = 1e-8;
  Chain jittered(Model(kFactors, drawn(kFactors), options), 7);
  jittered.set_y(additive);
  CHECK(jittered.latest_warnings().size() == 1 && jittered.warnings().empty());
  jittered.set_y(drawn(kFactors, 2));
  jittered.step(600);
  CHECK(jittered.latest_warnings().empty());
}

// Two scales: the ripple is signal in one mode and noise in the other.
void separate_modes_get_their_shares() {
  const std::vector<Factor> factors{{axis(60).points, 1, {Family::power_exponential, 2}}};
  Values y;
  for (int i = 0; i < 60; ++i)
    y.push_back(3 * std::sin(i / 15.0) + 0.195 * std::sin(0.8 * i) + 0.14 * std::sin(i * i * i));
  ModelOptions options;
  options.estimate_nugget = true;
  const Model model(factors, y, options);
  double mass = 0, short_mass = 0;
  for (double a = -1; a < 3.6; a += 0.1) {
    for (double b = -16; b < -1; b += 0.5) {
      const double weight =
          std::exp(model.log_posterior(Values{std::exp(a), std::exp(b)}).value + a + b);
      mass += weight;
      short_mass += weight * (a > 1.95);
    }
  }
  CHECK(short_mass > 0.1 * mass && short_mass < 0.9 * mass);
  SampleOptions run;
  run.draws = 500;
  const Posterior posterior = model.sample(run);
  double share = 0;
  for (double xi : posterior.xi) share += (xi > 7) / double(posterior.xi.size());
  CHECK_NEAR(share, short_mass / mass, 0.06);

  Chain chain(model, 1);
  const std::string state = chain.save();
  CHECK(state.substr(0, 8) == "krongpC2");
  CHECK(Chain::resume(model, state).step(20).xi == chain.step(20).xi);
  CHECK_THROWS(InputError, Chain::resume(model, state.substr(0, state.size() - 8)));
}

void monitor_stops_a_run() {
  const Model model(kFactors, drawn(kFactors));
  SampleOptions options;
  options.method = Method::marginal;
  options.warmup = 100000000000;
  CHECK_THROWS(Interrupted, model.sample(options, {2, [](const Progress&) { return false; }}));
  CHECK(model.sample().sigma2.size() == 4000);
}

int main() {
  samplers_match_quadrature();
  chain_follows_new_data_and_resumes();
  chain_checks_new_data();
  separate_modes_get_their_shares();
  monitor_stops_a_run();
  return failures > 0;
}
