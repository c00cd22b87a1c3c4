#include "sample/start.hpp"

#include "estimate/scouting.hpp"
#include "estimate/uninformed.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A mode with less mass would have a draw in one run of the default length in twenty-five.
constexpr double kNegligibleShare = 1e-5;

// A measured variance above this, in u, comes from a plateau and not from the mode.
constexpr double kWidestVariance = 25;

// Samplers reject a point whose estimated rounding is above this. On a large grid the estimate is
// far too high, so there the limit is a multiple of that at the mode, which has been checked.
constexpr double kCeiling = 0.5, kCeilingOverMode = 300;

// Above this many flops, one evaluation keeps the threads busy itself.
constexpr double kThreadedCost = 2e9;

// A maximum's mode, with the expected information as its curvature.
Mode expected_mode(const Maximum& maximum) {
  const Index count = maximum.u.size();
  Matrix expected = maximum.curvature + kPriorCurvature * Matrix::Identity(count, count);
  if (!factor_upper(expected.data(), count)) expected.setIdentity();
  return {maximum.u, maximum.value, {maximum.u, expected}, 0};
}

// The expected information is the wrong curvature for data that the model does not fit, so
// measure the real one, in coordinates where the expected one is the identity.
void measure_shape(Density& density, double ceiling, Mode& mode) {
  const Index count = mode.u.size();
  const Matrix expected = mode.shape.root, axes = invert_upper(expected);
  // The falls on either side of the mode, along each axis and each diagonal between two.
  Matrix above(count, count), below(count, count);
  std::vector<std::optional<Density>> others(worker_count());
  parallel_for(count, count >= kManyParameters && density.problem.cost() < kThreadedCost,
               [&](Index row, int worker) {
                 if (worker > 0 && !others[worker]) others[worker].emplace(density.problem);
                 State state(density.problem);
                 const auto drop = [&](const Vector& z) {
                   advance_stage();
                   state.u = mode.u + axes * z;
                   return admissible(worker > 0 ? *others[worker] : density, state, ceiling)
                              ? mode.peak - state.log_density()
                              : NAN;
                 };
                 for (Index i = count - 1 - row, j = 0; j <= i; ++j) {
                   Vector z = Vector::Zero(count);
                   z[i] = z[j] = i == j ? 1 : M_SQRT1_2;
                   above(i, j) = drop(z), below(i, j) = drop(-z);
                 }
               });
  Matrix curvature(count, count);
  Vector gradient(count);
  for (Index i = 0; i < count; ++i) {
    gradient[i] = (below(i, i) - above(i, i)) / 2;
    curvature(i, i) = above(i, i) + below(i, i);
    for (Index j = 0; j < i; ++j) {
      curvature(i, j) = curvature(j, i) =
          above(i, j) + below(i, j) - (curvature(i, i) + curvature(j, j)) / 2;
    }
  }
  if (!curvature.allFinite() || !factor_upper(curvature.data(), count)) return;
  const Ellipsoid measured{mode.u, product(curvature, expected)};
  if (!(measured.covariance().diagonal().maxCoeff() < kWidestVariance)) return;
  mode.shape = measured;
  solve_lower(curvature.data(), count, gradient.data());
  gradient /= std::max(1.0, gradient.norm());
  solve_upper(mode.shape.root.data(), count, gradient.data());
  mode.shape.centre += gradient;
}

// Sets the shares and sorts by them. Drops the lightest modes, and returns their share.
double weigh(std::vector<Mode>& modes, double least) {
  const auto log_mass = [](const Mode& mode) { return mode.peak + mode.shape.log_volume(); };
  for (auto next = modes.begin(); next != modes.end(); ++next) {
    for (auto at = next; at != modes.begin() && log_mass(*at) > log_mass(at[-1]); --at)
      std::iter_swap(at, at - 1);
  }
  double sum = 0;
  for (Mode& mode : modes) sum += mode.share = std::exp(log_mass(mode) - log_mass(modes[0]));
  for (Mode& mode : modes) mode.share /= sum;
  double dropped = 0;
  for (; modes.back().share < least || Index(modes.size()) > kMaxModes; modes.pop_back())
    dropped += modes.back().share;
  return dropped;
}

// A search that reached a heavy mode once only, by luck, may well have missed another.
bool may_be_incomplete(const std::vector<Maximum>& maxima, const std::vector<Mode>& modes) {
  constexpr std::size_t kSeveral = 3;
  constexpr double kHeavy = 0.1;
  return maxima.size() >= kSeveral && std::any_of(modes.begin(), modes.end(), [&](auto& mode) {
           return mode.share > kHeavy &&
                  std::any_of(maxima.begin(), maxima.end(), [&](auto& maximum) {
                    return maximum.u == mode.u && maximum.found_by_luck();
                  });
         });
}

}  // namespace

Start::Start(const Problem& problem)
    : search(search_modes(problem.with_approximate_prior(), Goal::sampling)),
      warnings(search.warnings) {
  Density density(search.problem);
  State state(search.problem);
  search.problem.approximate_prior = false;
  state.u = search.maxima[0].u;
  if (!density.posterior(state) || !std::isfinite(state.log_density() + state.rounding.typical)) {
    throw NumericalError("the posterior cannot be evaluated at its mode; add jitter or a nugget");
  }
  ceiling = std::max(kCeiling, kCeilingOverMode * state.rounding.typical);
  const double highest = state.log_density();

  // Where rounding is large, climbs stall all along its edge, and those places are no modes.
  if (!search.reliable) search.maxima.resize(1);
  for (const Maximum& maximum : search.maxima) modes.push_back(expected_mode(maximum));
  omitted = weigh(modes, kNegligibleShare / 100);  // The expected curvature may be far out.
  for (Mode& mode : modes) {
    state.u = mode.u;
    mode.peak = mode.u == search.maxima[0].u          ? highest
                : admissible(density, state, ceiling) ? state.log_density()
                                                      : -INFINITY;
    if (std::isfinite(mode.peak)) measure_shape(density, ceiling, mode);
  }
  if (std::none_of(modes.begin(), modes.end(), [](auto& mode) { return std::isfinite(mode.peak); }))
    throw NumericalError("the posterior cannot be evaluated at its modes; add jitter or a nugget");
  omitted += weigh(modes, kNegligibleShare);

  if (omitted > kNotableShare || may_be_incomplete(search.maxima, modes)) {
    warnings.push_back(
        {Warning::Kind::convergence,
         text("the posterior has many modes (the search found ", search.maxima.size(),
              "), and some that hold mass may be missing from the draws; drop inputs that do not "
              "matter, or try a rougher kernel or the jointly robust prior")});
  }
  if (auto warning = uninformed_fit(search.problem, modes[0].u)) warnings.push_back(*warning);
}

void Start::disperse(const Mode& mode, Density& density, Random& random, State& state) const {
  constexpr double kShrink = 0.7, kLeastStretch = 1e-3;  // Twenty tries, ever nearer the mode.
  for (double stretch = 2; stretch > kLeastStretch; stretch *= kShrink) {
    checkpoint();
    mode.shape.jump(mode.u, stretch, random, state.u);
    const double lowest = mode.peak - farthest_fall(state.u.size());
    if (admissible(density, state, ceiling) && state.log_density() > lowest) return;
  }
  state.u = mode.u;
  density.posterior(state);
}

}  // namespace krongp
