#include "sample/start.hpp"

#include "estimate/uninformed.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A mode with less mass would have a draw in one run of the default length in twenty-five.
constexpr double kNegligibleShare = 1e-5;

// A summit's mode, with the expected information as its curvature.
Mode expected_mode(const Summit& summit) {
  const Index count = summit.u.size();
  Matrix expected = summit.curvature + 0.2 * Matrix::Identity(count, count);
  if (!factor_upper(expected.data(), count)) expected.setIdentity();
  return {summit.u, summit.value, {summit.u, expected}, 0};
}

// The expected information is the wrong curvature for data that the model does not fit, so
// measure the real one, in coordinates where the expected one is the identity.
void measure_shape(Density& density, double ceiling, Mode& mode) {
  const Index count = mode.u.size();
  const Matrix expected = mode.shape.root, axes = invert_upper(expected);
  State state(density.problem);
  const auto drop = [&](const Vector& z) {
    advance_stage();
    state.u = mode.u + axes * z;
    return admissible(density, state, ceiling) ? mode.peak - state.log_density() : NAN;
  };
  Matrix curvature(count, count);
  Vector gradient(count);
  for (Index i = 0; i < count; ++i) {
    const Vector z = Vector::Unit(count, i);
    const double above = drop(z), below = drop(-z);
    gradient[i] = (below - above) / 2;
    curvature(i, i) = above + below;
    for (Index j = 0; j < i; ++j) {
      const Vector both = (z + Vector::Unit(count, j)) * M_SQRT1_2;
      curvature(i, j) = curvature(j, i) =
          drop(both) + drop(-both) - (curvature(i, i) + curvature(j, j)) / 2;
    }
  }
  if (!curvature.allFinite() || !factor_upper(curvature.data(), count)) return;
  const Ellipsoid measured{mode.u, product(curvature, expected)};
  if (!(measured.covariance().diagonal().maxCoeff() < 25)) return;
  mode.shape = measured;
  solve_lower(curvature.data(), count, gradient.data());
  gradient /= std::max(1.0, gradient.norm());
  solve_upper(mode.shape.root.data(), count, gradient.data());
  mode.shape.centre += gradient;
}

// Sets the shares and sorts by them. Drops the lightest modes, and returns their share.
double weigh(std::vector<Mode>& modes, double least) {
  const auto log_mass = [](const Mode& mode) { return mode.peak + mode.shape.log_volume(); };
  std::stable_sort(modes.begin(), modes.end(),
                   [&](const Mode& a, const Mode& b) { return log_mass(a) > log_mass(b); });
  double sum = 0;
  for (Mode& mode : modes) sum += mode.share = std::exp(log_mass(mode) - log_mass(modes[0]));
  for (Mode& mode : modes) mode.share /= sum;
  double dropped = 0;
  for (; modes.back().share < least || Index(modes.size()) > kMaxModes; modes.pop_back())
    dropped += modes.back().share;
  return dropped;
}

// A search that reached a heavy mode once only, by luck, may well have missed another.
bool may_be_incomplete(const std::vector<Summit>& summits, const std::vector<Mode>& modes) {
  constexpr std::size_t kSeveral = 3;
  constexpr double kHeavy = 0.1;
  return summits.size() >= kSeveral && std::any_of(modes.begin(), modes.end(), [&](auto& mode) {
           return mode.share > kHeavy &&
                  std::any_of(summits.begin(), summits.end(), [&](auto& summit) {
                    return summit.u == mode.u && summit.arrivals == 1;
                  });
         });
}

}  // namespace

Start::Start(const Problem& problem)
    : located(locate(problem, Goal::sampling)), warnings(located.warnings) {
  Density density(located.problem);
  State state(located.problem);
  state.u = located.summits[0].u;
  if (!density.posterior(state) || !std::isfinite(state.log_density() + state.rounding.typical)) {
    throw NumericalError("the posterior cannot be evaluated at its mode; add jitter or a nugget");
  }
  ceiling = std::max(0.5, 300 * state.rounding.typical);
  const double highest = state.log_density();

  // Where rounding is large, climbs stall all along its edge, and those places are no modes.
  if (!located.reliable) located.summits.resize(1);
  for (const Summit& summit : located.summits) modes.push_back(expected_mode(summit));
  omitted = weigh(modes, kNegligibleShare / 100);  // The expected curvature may be far out.
  for (Mode& mode : modes) {
    state.u = mode.u;
    mode.peak = mode.u == located.summits[0].u        ? highest
                : admissible(density, state, ceiling) ? state.log_density()
                                                      : -INFINITY;
    if (std::isfinite(mode.peak)) measure_shape(density, ceiling, mode);
  }
  if (std::none_of(modes.begin(), modes.end(), [](auto& mode) { return std::isfinite(mode.peak); }))
    throw NumericalError("the posterior cannot be evaluated at its modes; add jitter or a nugget");
  omitted += weigh(modes, kNegligibleShare);

  if (omitted > kNotableShare || may_be_incomplete(located.summits, modes)) {
    warnings.push_back(
        {Warning::Kind::convergence,
         text("the posterior has many modes (the search found ", located.summits.size(),
              "), and some that hold mass may be missing from the draws; drop inputs that do not "
              "matter, or try a rougher kernel or the jointly robust prior")});
  }
  if (auto warning = uninformed_fit(located.problem, modes[0].u)) warnings.push_back(*warning);
}

void Start::disperse(const Mode& mode, Density& density, Random& random, State& state) const {
  for (double stretch = 2; stretch > 0; stretch = stretch > 1e-3 ? 0.7 * stretch : 0) {
    checkpoint();
    mode.shape.jump(mode.u, stretch, random, state.u);
    const double lowest = mode.peak - 20 - 4 * double(state.u.size());
    if (admissible(density, state, ceiling) && state.log_density() > lowest) return;
  }
  state.u = mode.u;
  density.posterior(state);
}

}  // namespace krongp
