#include "evaluate/density.hpp"

#include <limits>

namespace krongp {

Density::Density(const Problem& given)
    : problem(given),
      evaluator(make_evaluator(given)),
      information_(information_for(given.prior)),
      explicit_prior_(given),
      freedom_(posterior_freedom(given)),
      log_count_(
          std::log(double(given.prior == Prior::reference ? given.freedom() : given.observed()))),
      work_(given.parameters(), given.parameters()) {}

void Density::replace_response(const Problem& changed) {
  problem.response = changed.response;
  evaluator->replace_response(changed);
}

bool Density::evaluate(State& state, bool with_prior, bool with_data) {
  const Request request{with_prior ? information_ : Information::none, with_data};
  state.log_prior = state.log_likelihood = state.rounding = 0;
  if (with_data || request.information != Information::none) {
    if (!evaluator->evaluate(state.u.data(), request, state.at)) return false;
    state.rounding = state.at.rounding;
  }
  if (with_data) {
    const Evaluation& at = state.at;
    state.log_likelihood =
        -(at.log_det + at.log_det_gram + freedom_ * std::log(at.s2 + 2 * problem.precision_rate)) /
        2;
  }
  if (with_prior) set_prior(state);
  return std::isfinite(state.log_likelihood) && state.log_prior < INFINITY && state.rounding >= 0;
}

void Density::set_prior(State& state) {
  if (information_ == Information::none) {
    state.log_prior = explicit_prior_(state.u.data());
    return;
  }
  const Evaluation& at = state.at;
  const Index count = work_.rows();
  std::copy_n(at.schur.data(), count * count, work_.data());
  if (!factor_upper(work_.data(), count)) {
    // Either some correlation is exactly zero at every distance, or rounding ate the information.
    state.log_prior = -INFINITY;
    if (!(at.spread.minCoeff() == 0)) state.rounding = INFINITY;
    return;
  }
  for (Index i = 0; i < count; ++i) {
    state.rounding +=
        4 * std::numeric_limits<double>::epsilon() * at.spread[i] / (work_(i, i) * work_(i, i));
  }
  state.log_prior = (log_count_ + log_det_from_root(work_.data(), count)) / 2;
  if (problem.prior == Prior::jeffreys_rule) state.log_prior += at.log_det_gram / 2;
}

double Density::measure_rounding(const Vector& u, bool with_prior, bool with_data) {
  constexpr Index kPoints = 9;
  // Long enough to change every rounding, short enough to hide the fourth derivative.
  const double step = std::min(2e-3, 0.02 * std::pow(double(problem.observed()), -0.25));
  State state(problem);
  Vector values(kPoints);
  for (Index i = 0; i < kPoints; ++i) {
    state.u = u.array() + step * double(i - kPoints / 2);
    if (!evaluate(state, with_prior, with_data) || std::isinf(state.log_prior)) return INFINITY;
    values[i] = state.log_density();
  }
  for (int order = 0; order < 4; ++order) {
    values = (values.tail(values.size() - 1) - values.head(values.size() - 1)).eval();
  }
  return std::sqrt(values.cwiseAbs2().mean() / 70);
}

bool trusted(Density& density, const State& state, bool with_prior, bool with_data, double margin) {
  if (state.rounding <= kTrustedRounding) return true;
  // On large grids the estimate is high by a factor of up to a thousand, so measure instead.
  return state.rounding <= 1 && density.measure_rounding(state.u, with_prior, with_data) <=
                                    0.7 * kTrustedRounding / margin;
}

}  // namespace krongp
