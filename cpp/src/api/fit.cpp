// Model::fit.
#include "api/model_impl.hpp"
#include "estimate/roughness.hpp"
#include "estimate/uninformed.hpp"
#include "support/session.hpp"

namespace krongp {

Fit Model::fit(const FitOptions& options, const Control& control) const {
  Session session(control);
  // A search takes about the first number of exact evaluations, or the second of solves.
  constexpr double kEvaluations = 60, kSolves = 300;
  const Problem& given = impl_->problem;
  Roughness rough{!options.roughness && given.prefers_imputing(kEvaluations, kSolves)
                      ? given.imputing()
                      : given,
                  {},
                  true,
                  {}};
  if (options.roughness) rough = estimate_roughness(given);
  const bool likelihood = options.objective == Objective::likelihood;
  const ModeSearch search =
      search_modes(rough.problem, likelihood ? Goal::likelihood : Goal::posterior, rough.u);
  const Maximum& maximum = search.maxima[0];
  const Vector parameters = search.problem.parameters->to_user(maximum.u);
  Fit fit = [&] {
    try {
      return Impl::wrap(search.settled()).condition(view_of(parameters), control);
    } catch (const NumericalError&) {
      if (search.observed) throw;
      throw NumericalError(
          "the search ends at a range so extreme that the information overflows; use a larger "
          "alpha, or sample");
    }
  }();

  fit.complete_prior = !likelihood && (search.observed || search.problem.complete_prior);

  // The search has already judged the accuracy, and may have had something to say twice.
  fit.warnings = rough.warnings;
  for (const Warning& warning : search.warnings) {
    const auto same = [&](const Warning& other) { return other.message == warning.message; };
    if (std::none_of(fit.warnings.begin(), fit.warnings.end(), same))
      fit.warnings.push_back(warning);
  }
  if (auto warning = uninformed_fit(search.problem, maximum.u)) fit.warnings.push_back(*warning);
  const Index unbounded = likelihood ? unbounded_parameter(search.problem, maximum) : -1;
  fit.converged = rough.converged && maximum.stationary && unbounded < 0;
  if (fit.converged) return fit;
  const std::string cause = unbounded < 0 ? "the search stopped before it reached a maximum"
                                          : text("the likelihood has no maximum: it is level in ",
                                                 (*search.problem.parameters)[unbounded].name,
                                                 " at ", rounded(parameters[unbounded]));
  fit.warnings.push_back(
      {Warning::Kind::convergence,
       cause + (likelihood ? "; fit the posterior mode, or sample" : "; sample instead")});
  return fit;
}

}  // namespace krongp
