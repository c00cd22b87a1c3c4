#include "evaluate/density.hpp"

#include "evaluate/stable_information.hpp"
#include "model/propriety.hpp"

namespace krongp {
namespace {

// The information is computed again, stably, when its rounding is worth the cost and is due to
// cancellation, which is all that the stable way cures.
constexpr double kNotableRounding = kTrustedRounding / 10, kHeavyCancellation = 1e4;

// Past this, a kernel's slope has lost terms to kNegligible.
constexpr double kFaintestSlope = 1e8 * kNegligible;

// Whether a correlation is exactly zero at every distance, and not merely too small to hold.
bool outside_support(const Problem& problem, const Evaluation& at) {
  for (Index i = 0; i < problem.parameters->size(); ++i) {
    const Index k = (*problem.parameters)[i].factor;
    if (at.slope_squares[i] == 0 && k >= 0 &&
        problem.design->factors[k].function->structure.compact_support)
      return true;
  }
  return false;
}

}  // namespace

Density::Density(const Problem& given, Points points)
    : problem(given),
      evaluator(make_evaluator(given, points)),
      information_(information_for(given.prior)),
      explicit_prior_(given),
      likelihood_(MarginalLikelihood::of_posterior(given)),
      count_(double(given.prior == Prior::reference ? given.freedom() : given.observed())),
      log_count_(std::log(count_)),
      work_(given.parameters->size(), given.parameters->size()),
      column_(given.parameters->size()) {}

void Density::replace_response(const Problem& changed) {
  problem.response = changed.response;
  problem.outputs = changed.outputs;
  likelihood_.count = changed.output_count();
  evaluator->replace_response(changed);
}

bool Density::evaluate(State& state, bool with_prior, bool with_data) {
  const bool stands_in = with_prior && problem.complete_prior;
  const Request request{with_prior && !stands_in ? information_ : Information::none, with_data};
  state.log_prior = state.log_likelihood = 0;
  state.rounding = {};
  if ((with_data || request.information != Information::none) &&
      !evaluator->evaluate(state.u.data(), request, state.at)) {
    return false;
  }
  if (with_data) {
    state.log_likelihood = likelihood_.value(state.at);
    state.rounding = likelihood_rounding(problem, state.at);
  }
  if (stands_in && !set_complete_prior(state)) return false;
  if (with_prior && !stands_in) set_prior(state);
  return std::isfinite(state.log_likelihood) && state.log_prior < INFINITY &&
         state.rounding.typical >= 0;
}

bool Density::set_complete_prior(State& state) {
  if (!complete_) complete_ = std::make_unique<Density>(problem.without_outputs().completed({}));
  State whole(complete_->problem);
  whole.u = state.u;
  if (!complete_->prior(whole)) return false;
  state.log_prior = whole.log_prior;
  state.rounding += whole.rounding.bound;
  return true;
}

bool Density::gradient(State& state) {
  if (!evaluator->evaluate(state.u.data(), {Information::none, true, false, &likelihood_},
                           state.at))
    return false;
  state.log_prior = 0;
  state.log_likelihood = likelihood_.value(state.at);
  state.rounding = likelihood_rounding(problem, state.at);
  return std::isfinite(state.log_likelihood) && state.at.gradient.allFinite();
}

// From the root of the Schur complement in work_. Raises `cancellation` to the heaviest.
double Density::information_rounding(const Evaluation& at, double& cancellation) {
  const Index count = work_.rows();
  double rounding = 0;
  for (Index i = 0; i < count; ++i) {
    double inverse = 0;  // Entry (i, i) of the complement's inverse.
    for (Index j = i; j < count; ++j) {
      double sum = j == i;
      for (Index k = i; k < j; ++k) sum -= work_(k, j) * column_[k];
      column_[j] = sum / work_(j, j);
      inverse += column_[j] * column_[j];
    }
    const double uncentred = at.slope_squares[i] + at.trace[i] * at.trace[i] / count_;
    cancellation = std::max(cancellation, uncentred * inverse);
    rounding += rounding_from_vector(at.sensitivity, uncentred * inverse) +
                rounding_from_products(at.sensitivity, at.slope_squares[i] * inverse) +
                kFaintestSlope * kFaintestSlope * inverse;
  }
  return unbounded_from_one(rounding);
}

void Density::set_prior(State& state) {
  if (information_ == Information::none) {
    state.log_prior = explicit_prior_(state.u.data());
    return;
  }
  if (has_bounded_prior(problem) && prior_margin(problem, state.u) < 0) {
    state.log_prior = -INFINITY;
    return;
  }
  const Evaluation& at = state.at;
  const Index count = work_.rows();
  std::copy_n(at.schur.data(), count * count, work_.data());
  Determinant determinant;
  double cancellation = INFINITY;
  if (factor_upper(work_.data(), count)) {
    cancellation = 0;
    determinant = {log_count_ + log_det_from_root(work_.data(), count),
                   information_rounding(at, cancellation)};
  } else if (outside_support(problem, at)) {
    determinant.rounding = 0;
  }
  if (!problem.approximate_prior && has_stable_information(problem) &&
      determinant.rounding > kNotableRounding && cancellation > kHeavyCancellation &&
      at.slope_squares.minCoeff() > std::pow(kFaintestSlope, 1.5)) {
    const Determinant stable = stable_information(problem, state.u.data(), information_);
    if (stable.rounding < determinant.rounding) determinant = stable;
  }
  state.log_prior = determinant.log / 2;
  state.rounding += determinant.rounding;
  if (problem.prior != Prior::jeffreys_rule) return;
  state.log_prior += at.log_det_gram / 2;
  state.rounding += mean_rounding(problem, at);
}

double rounding_error(const Problem& problem, const State& state, bool with_prior, bool with_data,
                      double margin, const std::function<double(const State&)>& value) {
  // Six trials put twice their root mean square above the real error in all but a few cases in a
  // thousand. Two do as well where they leave a wide berth.
  constexpr int kTrials = 6, kFewTrials = 2;
  constexpr double kSafety = 2, kWideBerth = 30;
  const double bound = state.rounding.bound, wanted = kTrustedRounding / margin;
  if (bound <= wanted || std::isinf(bound)) return bound;
  double squares = 0, measured = 0;
  for (int trial = 1; trial <= kTrials; ++trial) {
    Density density(problem.dithered(trial));
    State again(problem);
    again.u = state.u;
    if (!density.evaluate(again, with_prior, with_data)) return INFINITY;
    squares += std::pow(value(again) - value(state), 2);
    measured = kSafety * std::sqrt(squares / trial);
    if (trial >= kFewTrials && measured * kWideBerth <= wanted) break;
    if (measured > kWideBerth * wanted && bound > 1) break;
  }
  if (std::isnan(measured)) return INFINITY;
  // Errors that are not small are not linear either, and a few trials do not bound them.
  return measured > wanted && bound > 1 ? std::max(measured, bound) : measured;
}

}  // namespace krongp
