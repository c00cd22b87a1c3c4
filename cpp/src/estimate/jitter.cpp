#include "estimate/jitter.hpp"

namespace krongp {
namespace {

constexpr double kLadder[] = {1e-14, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9,
                              1e-8,  1e-7,  1e-6,  1e-5,  1e-4,  1e-3};

// Additive output that was stored in single precision or as text keeps a trace of interaction.
// Where a nugget is estimated, more than the second is noise for it to find.
constexpr double kNearlyAdditive = 1e-3, kStoredAdditive = 1e-5;

// One evaluation at the last mode is enough to rule out most steps.
bool promising(Problem problem, const Vector& u, double margin) {
  if (u.size() == 0) return true;
  problem.prior = Prior::reference;
  Density density(problem);
  State state(problem);
  state.u = u;
  return density.likelihood(state) && trusted(density, state, false, true, margin);
}

}  // namespace

std::optional<Warning> check_fixed_jitter(const Problem& problem, const Defect& defect) {
  require(defect.description.empty() || problem.jitter > 0, defect.description,
          ", so with no jitter the likelihood is unbounded and the posterior improper; leave "
          "jitter automatic or fix a small nugget");
  if (!defect.additive) return {};
  return Warning{Warning::Kind::accuracy,
                 defect.description +
                     ", so the jitter decides the result and may pass for noise; "
                     "leave jitter automatic or fix a small nugget"};
}

void settle_jitter(const Problem& given, std::vector<Warning>& warnings,
                   const std::function<Attempt(const Problem&, const Vector&)>& search) {
  Problem problem = given;
  problem.automatic_jitter = false;
  Interactions interactions(given);
  const Defect found = interactions.defect();
  if (!given.automatic_jitter) {
    if (auto warning = check_fixed_jitter(given, found)) warnings.push_back(*warning);
  }
  auto [defect, additive] = found;
  Attempt attempt;
  if (defect.empty() || !given.automatic_jitter) attempt = search(problem, {});
  if (attempt.reliable) return;

  if (!given.automatic_jitter) {
    const char* cure = "; raise jitter, leave it automatic, or use a rougher kernel";
    if (attempt.u.size() == 0) {
      throw NumericalError(text("the correlation matrices cannot be factored at any start", cure));
    }
    warnings.push_back(
        {Warning::Kind::accuracy,
         text("with jitter ", given.jitter, " the mode lies where rounding error is ",
              "large, so the result cannot be trusted", cure)});
    return;
  }
  const bool noisy = given.parameters->has_nugget();
  if (!defect.empty()) {
    defect += ", which makes the posterior improper";
  } else if (const Defect near = interactions.defect(noisy ? kStoredAdditive : kNearlyAdditive);
             near.additive) {
    defect = near.description + ", which drives its ranges beyond double precision";
    additive = true;
    attempt.u.resize(0);
  }
  for (double step : kLadder) {
    problem.jitter = step;
    if (additive) {
      // Jitter alone keeps such a posterior proper, but its mode is then where the jitter passes
      // for noise in the main effects, and it predicts badly. A nugget bounds the interactions
      // only.
      problem.set_nugget(step * given.observations->typical);
    }
    if (!promising(problem, attempt.u, margin_for(given, problem))) continue;
    attempt = search(problem, attempt.u);
    if (!attempt.reliable) continue;
    const std::string message =
        defect.empty()
            ? text(
                  "the correlation matrices are too close to singular at the mode, as when "
                  "smooth data meet a smooth kernel; added jitter ",
                  step, " to each factor's diagonal")
            : text(defect, "; set the jitter", additive ? " and the nugget" : "", " to ", step);
    // On one factor the two are the same thing, but only the nugget counts as noise in a
    // prediction.
    const bool hides_noise =
        noisy && !additive && given.design->rank() == 1 && problem.tau(attempt.u.data()) < step;
    const char* of_noise = hides_noise
                               ? "; it exceeds the nugget and may stand in for noise, so if y is "
                                 "noisy put its trend in the mean or use a rougher kernel"
                           : !additive ? ""
                           : noisy     ? "; that nugget is no estimate of the noise"
                                       : "; if y is noisy, estimate a nugget instead";
    warnings.push_back(
        {Warning::Kind::jitter, message + ", which the result's model records" + of_noise});
    return;
  }
  throw NumericalError(
      "no jitter up to 0.001 makes the mode reliable to evaluate; use a rougher kernel or a "
      "fixed nugget, or drop levels that are nearly equal or mostly missing");
}

}  // namespace krongp
