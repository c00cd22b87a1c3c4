// The observed cells' score is the mean of the completed grid's (Fisher's identity). So the mode is
// a fixed point of imputing at u and then maximising the completions' mean log likelihood. The same
// normals at each step make that a smooth map, which Anderson's method accelerates.
#include "estimate/em_search.hpp"

#include <deque>

#include "evaluate/imputation.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The steps at which a climb ends, in the completed grid's standard errors: for a start, and for an
// estimate.
constexpr double kRoughStep = 1, kFineStep = 0.03;
constexpr int kMostEmSteps = 80;
// Twice the gain that a maximisation may leave, as a share of that step's square.
constexpr double kInnerShare = 0.01;
// A preconditioner is made again once a parameter has moved this far in u.
constexpr double kStalePreconditioner = 0.5;

double odds_of_missing(const Problem& problem) {
  return double(problem.missing->size()) / double(problem.design->size - problem.missing->size());
}

// Each gives two completions, with opposite errors. They are as many as keep the estimate's Monte
// Carlo error near a fifth of its standard error, or more where that is cheap, within a limit on
// their numbers.
Index pairs_for_estimate(const Problem& problem) {
  constexpr double kFewest = 8, kMost = 64, kForEvenOdds = 16, kCheapFlops = 2e10,
                   kMostNumbers = 4e8;
  const double wanted = std::max({kFewest, kForEvenOdds * odds_of_missing(problem),
                                  kCheapFlops / problem.solve_cost() / double(problem.width())});
  return Index(std::max(
      1.0, std::min({wanted, kMost,
                     kMostNumbers / (4 * double(problem.design->size * (problem.width() + 1)))})));
}

Problem pooled_completions(const Problem& observed, const Vector& u, Index pairs) {
  const Imputation imputation(observed, u);
  const Vector sigmas = (imputation.squares / double(observed.freedom())).cwiseSqrt();
  const auto all = std::make_shared<std::vector<Problem>>(2 * pairs, observed);
  parallel_for(pairs, true, [&](Index k, int) {
    Random random(0, k);
    const Matrix errors = product(sigmas, imputation.error(random), Transposed::right);
    (*all)[2 * k] = observed.completed(imputation.means + errors);
    (*all)[2 * k + 1] = observed.completed(imputation.means - errors);
    advance_stage();
  });
  Problem pooled = all->front();
  pooled.completions = all;
  return pooled;
}

double height_at(Density& density, bool with_prior, const Vector& u) {
  State state(density.problem);
  state.u = u;
  return u.cwiseAbs().maxCoeff() < kLargestExponent && density.evaluate(state, with_prior, true)
             ? state.log_density()
             : -INFINITY;
}

// From the latest images of a map and their steps, the shift of the last image that would cancel
// its step.
class Anderson {
 public:
  Vector shift(const Vector& image, const Vector& step, const Matrix& metric) {
    constexpr double kRidge =
        1e-4;  // Nearly parallel changes would magnify the maximisation's own error.
    const auto length = [&](const Vector& v) { return v.dot(metric * v); };
    if (!steps_.empty() && length(step) > 2 * length(steps_.back()))
      images_.clear(), steps_.clear();
    const Index count = Index(steps_.size());
    Matrix changes(count, step.size()), moves(count, step.size());
    for (Index i = 0; i < count; ++i)
      changes.row(i) = (step - steps_[i]).transpose(),
      moves.row(i) = (image - images_[i]).transpose();
    images_.push_back(image), steps_.push_back(step);
    if (count == step.size()) images_.pop_front(), steps_.pop_front();
    if (count == 0) return Vector::Zero(step.size());
    const Matrix weighted = product(changes, metric);
    Matrix normal = product(weighted, changes, Transposed::right);
    normal.diagonal() *= 1 + kRidge;
    if (!factor_upper(normal.data(), count)) return Vector::Zero(step.size());
    Vector weights = weighted * step;
    solve_lower(normal.data(), count, weights.data()),
        solve_upper(normal.data(), count, weights.data());
    return -(moves.transpose() * weights);
  }

 private:
  std::deque<Vector> images_, steps_;
};

struct EmClimb {
  Maximum top;
  Problem completion;  // one of the last step's
};

EmClimb climb_by_em(Problem observed, bool with_prior, Vector u, Index pairs, double last_step) {
  Anderson anderson;
  Vector prepared;
  for (int iteration = 1;; ++iteration) {
    if (prepared.size() == 0 || (u - prepared).cwiseAbs().maxCoeff() > kStalePreconditioner)
      observed = preconditioned(observed, prepared = u);
    Density density(pooled_completions(observed, u, pairs));
    const std::vector<Maximum> maxima = (with_prior ? maximise_posterior : maximise_likelihood)(
        density, kInnerShare * last_step * last_step, {u}, Starts::hints);
    if (maxima.empty())
      throw NumericalError(
          "the grid cannot be evaluated once its missing cells are imputed; add a nugget or use a "
          "rougher kernel");
    Maximum top = maxima[0];
    const auto length = [&](const Vector& v) {
      return std::sqrt(std::max(0.0, v.dot(top.curvature * v)));
    };
    // The likelihood's ridges bend, so a shift must keep to where the completions' own is near its
    // quadratic.
    constexpr double kFarthestShift = 1, kMostStepsShifted = 50;
    constexpr int kHalvings = 4;
    Vector shift = anderson.shift(top.u, top.u - u, top.curvature);
    shift /= std::max({1.0, shift.cwiseAbs().maxCoeff() / kFarthestShift,
                       length(shift) / (kMostStepsShifted * length(top.u - u) + last_step)});
    const double peak = height_at(density, with_prior, top.u);
    for (int tries = 0; !shift.isZero(0) && !(peak - height_at(density, with_prior, top.u + shift) <
                                              1 + std::pow(length(shift), 2));)
      shift *= ++tries < kHalvings ? 0.5 : 0;
    const ObjectiveFunction box = bounded_by(*observed.parameters);
    const Vector next = (top.u + shift).cwiseMax(box.lower).cwiseMin(box.upper);
    // A plain step falls short by about the share of the cells that are missing.
    const double left =
        std::max(length(next - u), length(top.u - u) * (1 + odds_of_missing(observed)));
    if (getenv("KDEBUG")) {
      fprintf(stderr, "em %d pairs %ld step %.3g shift %.3g :", iteration, pairs, length(top.u - u),
              length(shift));
      for (double v : next) fprintf(stderr, " %.4f", v);
      fprintf(stderr, "\n");
    }
    const bool converged = left < last_step * std::sqrt(1 + odds_of_missing(observed));
    u = next;
    if (!converged && iteration < kMostEmSteps) continue;
    top.u = u, top.stationary &= converged;
    return {top, density.problem.completions->front()};
  }
}

// Takes what the search of a completion settled.
void adopt(const Problem& settled, Problem& observed) {
  observed.jitter = settled.jitter, observed.automatic_jitter = false;
  if (settled.nugget != observed.nugget) observed.set_nugget(settled.nugget);
  observed.rates = settled.rates, observed.precision_rate = settled.precision_rate,
  observed.output_rates = settled.output_rates;
}

// The grid filled by kriging at a middling range. It is too smooth, and a climb leaves that side
// the faster.
Problem first_completion(const Problem& given) {
  constexpr double kPlace = 0.6, kJitter = 1e-6;
  Problem steady = given;
  steady.jitter = std::max(given.jitter, kJitter);
  Vector u(given.parameters->size());
  for (Index i = 0; i < u.size(); ++i) u[i] = (*given.parameters)[i].start(kPlace);
  return given.completed(Imputation(steady, u).means);
}

}  // namespace

ModeSearch search_imputing(const Problem& given, Goal goal) {
  constexpr int kMostRounds = 3;
  const bool with_prior = goal != Goal::likelihood;
  begin_stage("imputing");
  ModeSearch search = search_modes(first_completion(given), goal);
  for (int round = 1;; ++round) {
    Problem observed = given;
    adopt(search.problem, observed);
    begin_stage("imputing");
    EmClimb climb = climb_by_em(observed, with_prior, search.maxima[0].u, 1, kRoughStep);
    // A search from far and wide on one completion settles the jitter, and may find a higher mode.
    Problem completion = given.completed({});
    completion.response = climb.completion.response, completion.outputs = climb.completion.outputs;
    search = search_modes(completion, goal, climb.top.u);
    const bool alike =
        search.problem.jitter == observed.jitter && search.problem.nugget == observed.nugget;
    Density density(search.problem);
    constexpr double kClearGain = 10;  // beyond what the completion's own errors give
    const double margin = kClearGain + 2 * double(climb.top.u.size()) * odds_of_missing(given);
    const bool settled = alike && height_at(density, false, climb.top.u) >
                                      height_at(density, false, search.maxima[0].u) - margin;
    if (!settled && round < kMostRounds) continue;
    adopt(search.problem, search.observed.emplace(given));
    if (goal == Goal::sampling) return search;
    begin_stage("imputing");
    search.maxima = {climb_by_em(*search.observed, with_prior,
                                 settled ? climb.top.u : search.maxima[0].u,
                                 pairs_for_estimate(given), kFineStep)
                         .top};
    return search;
  }
}

}  // namespace krongp
