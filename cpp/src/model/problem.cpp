#include "model/problem.hpp"

#include <limits>

#include "solvers/toeplitz_cosine.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {

Response::Response(const Problem& problem, View y) : residual(problem.design->size) {
  const Design& design = *problem.design;
  const Observations& observations = *problem.observations;
  double largest = 0, low = INFINITY, high = -INFINITY;
  for (Index i = 0; i < observations.cells(); ++i) {
    low = y[i] < low ? y[i] : low;
    high = y[i] > high ? y[i] : high;
  }
  largest = std::max(-low, high);
  require(std::isfinite(largest), "y holds an infinite value; make it NaN if the cell is missing");
  require(low < high, "y is constant (", low,
          "), so there is no variation to model; check the data");
  require(moderate(largest), "y has size ", largest, "; rescale it to between 1e-100 and 1e100");
  rounding = own_rounding(largest, problem.observed());

  // A large constant comes off first, so that it costs the rest no digits.
  const double centre = problem.mean->monomials.starts_with_constant() ? (low + high) / 2 : 0;
  if (observations.weighted()) {
    deviations.resize(observations.merged() ? observations.cells() : 0);
    within = observations.gather(y.data, 1, residual.data(), deviations.data());
    residual = (residual.array() - centre) * observations.scales.array();
  } else {
    residual = as_vector(y.data, design.size).array() - centre;
  }
  for (Index cell : problem.missing->cells) residual[cell] = 0;
  residual_rounding = kRoundoff * std::max(centre - low, high - centre);
  trend = problem.mean->remove_trend(*problem.missing, residual);
  if (centre != 0) trend[0] += centre / problem.mean->from_raw(0, 0);
  require(std::sqrt(residual.squaredNorm() + within) > rounding,
          "the mean fits y exactly, so nothing is left for the process to model; use a simpler "
          "mean, or least squares");
  if (problem.complete()) fold(design);
}

Response::Response(const Problem& problem, const Outputs& outputs)
    : residual(Vector::Zero(problem.design->size)),
      trend(Vector::Zero(problem.mean->size())),
      rounding(0),
      residual_rounding(0) {
  // An output counts for less if it stands less than this many times above its own rounding.
  constexpr double kClear = 1e6;
  constexpr Index kMostMixed = 1000;
  Random random(0);
  for (Index j : outputs.spread(kMostMixed)) {
    const auto own = as_vector(outputs.residuals.row(j).data(), residual.size());
    const double size = std::sqrt(own.squaredNorm() + outputs.within[j]);
    const double share = (1 + random.uniform()) * (random.uniform() < 0.5 ? -1 : 1) /
                         std::max(size, kClear * outputs.rounding[j]);
    residual += share * own;
    within += share * share * outputs.within[j];
    rounding = std::hypot(rounding, share * outputs.rounding[j]);
    residual_rounding = std::hypot(residual_rounding, share * outputs.residual_rounding[j]);
  }
  if (problem.complete()) fold(*problem.design);
}

void Response::fold(const Design& design) {
  folded.resize(0);
  if (std::all_of(design.solvers.begin(), design.solvers.end(), [](auto& each) {
        return each->structured() && !each->series_basis() && each->correlation.levels.sorted;
      }))
    return;
  folded = design.in_bases(residual);
}

Problem::Problem(std::vector<Factor> factors, View y, const ModelOptions& options)
    : prior(options.prior),
      multiple(options.multiple),
      nugget(options.nugget),
      jitter(options.jitter.value_or(0)),
      automatic_jitter(!options.jitter),
      solver(options.solver),
      wanted_path(options.missing) {
  require(nugget >= 0 && nugget <= 1e12, "nugget is ", nugget, "; pass a number from 0 to 1e12");
  require(nugget == 0 || !options.estimate_nugget,
          "the nugget is both fixed and estimated; choose one");
  require(jitter >= 0 && jitter <= 1, "jitter is ", jitter, "; pass a number from 0 to 1");
  require(multiple >= 1e-6 && multiple <= 1e12, "the empirical Bayes multiple is ", multiple,
          "; pass a number from 1e-6 to 1e12");
  observations = std::make_shared<Observations>(std::move(factors), y, options);
  design = std::make_shared<Design>(*observations, options.estimate_nugget || nugget > 0, solver);
  long_factor = design->long_factor;
  parameters =
      std::make_shared<Parameters>(*design, options.estimate_nugget, observations->typical);
  missing = std::make_shared<MissingCells>(*design, *observations);
  mean = std::make_shared<MeanBasis>(*design, *missing, options,
                                     observations->covariates(options.covariates));

  const Index needed = std::max<Index>(3, parameters->size() + 1);
  require(freedom() >= needed, "y has ", observed(), " observed cells and X has ", mean->size(),
          " columns, which leaves n - q = ", freedom(), " where ", needed,
          " are needed; add data or use a simpler mean");
  require(freedom() > observations->repeats, "y has ", observed() - observations->repeats,
          " distinct points and X has as many columns, which leaves n - q = 0 for the process; add "
          "points or use a simpler mean");
  if (!separable()) {
    double doubles = double(design->size) * double(mean->size() + 2 * parameters->size() + 8);
    for (const auto& own : design->solvers) {
      const Correlation& factor = own->correlation;
      if (!own->structured() && !design->field)
        doubles += std::pow(double(factor.size()), 2) * double(2 * factor.parameters() + 5);
    }
    require_memory(doubles, "this model", "use fewer levels or a simpler mean");
  }
  set_data(y);
  choose_hole_path();
  if (!options.prior_rates.empty()) set_rates(options.prior_rates);
}

void Problem::set_data(View y) {
  if (observations->outputs > 0)
    outputs = std::make_shared<Outputs>(*observations, *missing, *mean, y);
  response =
      outputs ? std::make_shared<Response>(*this, *outputs) : std::make_shared<Response>(*this, y);
}

void Problem::set_rates(const std::vector<double>& given) {
  const Index own = outputs ? outputs->size() : 1, count = own + parameters->size();
  bool valid = prior == Prior::empirical_bayes && Index(given.size()) == count;
  for (Index i = 0; valid && i < count; ++i)
    valid = std::isfinite(given[i]) && (given[i] > 0 || (given[i] == 0 && outputs && i < own));
  require(valid, "prior_rates needs the empirical Bayes prior and ", count, " positive numbers");
  if (outputs) {
    output_rates = std::make_shared<Vector>(as_vector(given.data(), own));
  } else {
    precision_rate = given[0];
  }
  rates = as_vector(given.data() + own, parameters->size());
}

Problem Problem::with_response(View y) const {
  observations->check(y);
  Problem result = *this;
  result.set_data(y);
  return result;
}

Problem Problem::with_outputs(const Shape& which) const {
  Problem result = *this;
  result.outputs = std::make_shared<Outputs>(outputs->chosen(which));
  if (output_rates) result.output_rates = std::make_shared<Vector>((*output_rates)(which));
  return result;
}

Problem Problem::without_outputs() const {
  Problem result = *this;
  result.outputs.reset();
  result.output_rates.reset();
  return result;
}

void Problem::set_nugget(std::optional<double> fixed) {
  const bool gains_noise = !has_nugget() && fixed.value_or(1) > 0;
  nugget = fixed.value_or(0);
  if (gains_noise && long_factor >= 0 && design->rank() > 1)
    set_design(
        std::make_shared<Design>(design->description(), true, observations->level_scales, solver));
  parameters = std::make_shared<Parameters>(*design, !fixed, observations->typical);
}

void Problem::set_factors(std::vector<Factor> factors) {
  set_design(std::make_shared<Design>(std::move(factors), has_nugget(), observations->level_scales,
                                      solver));
  parameters =
      std::make_shared<Parameters>(*design, parameters->has_nugget(), observations->typical);
  output_rates.reset();
  rates.resize(0);  // They belong to the old kernels.
  precision_rate = 0;
}

void Problem::set_design(std::shared_ptr<const Design> other) {
  design = std::move(other);
  long_factor = hole_path == HolePath::repeated ? -1 : design->long_factor;
  if (!complete()) return;
  const auto refolded = std::make_shared<Response>(*response);  // The solvers may be others.
  refolded->fold(*design);
  response = refolded;
}

Problem Problem::with_design(std::shared_ptr<const Design> other) const {
  Problem result = *this;
  result.set_design(std::move(other));
  return dither && complete() ? result.dithered(dither) : result;
}

Problem Problem::densely() const {
  Problem result = with_design(design->dense.get([&] {
    return std::make_shared<const Design>(design->description(), has_nugget(),
                                          observations->level_scales, Solver::dense);
  }));
  result.solver = Solver::dense;
  return result;
}

Problem Problem::in_cosines() const {
  return with_design(design->cosine.get([&] {
    const auto other = std::make_shared<Design>(design->description(), has_nugget(),
                                                observations->level_scales, solver);
    other->solvers[long_factor] = make_cosine_toeplitz_solver(other->factors[long_factor]);
    return std::shared_ptr<const Design>(other);
  }));
}

bool Problem::tries_cosines(const double* u) const {
  constexpr double kMostNumbers = 1e8;  // in the missing cells' cosines
  const Index k = long_factor;
  if (k < 0 || k != design->long_factor || !design->solvers[k]->slows_with_range()) return false;
  const double series = has_nugget() ? double(design->size / design->shape[k]) : 1;
  const double numbers = double(missing->size()) * double(design->shape[k]);
  const FactorSolver::Cost own = design->solvers[k]->cost_at(part(k, u));
  // A missing cell takes this many flops for each level of a series in the cosine basis; and
  // otherwise, the filter on a window of this many times its order.
  constexpr double kHoleFlops = 100, kWindow = 2;
  const double in_windows =
      double(missing->size()) * series * kWindow * own.per_cell * own.per_cell;
  const double flops =
      structured_flops(cosine_toeplitz_cost(design->factors[k]), k) + kHoleFlops * numbers * series;
  return numbers < kMostNumbers && flops < structured_flops(own, k) + in_windows &&
         (!may_give_way() || flops < dense_flops(k));
}

double Problem::structured_flops(FactorSolver::Cost own, Index k) const {
  const double cells = double(design->size);
  return (has_nugget() ? cells / double(design->shape[k]) : 1) * own.factoring +
         cells * double(width()) * own.per_cell;
}

double Problem::dense_flops(Index k) const {
  constexpr double kEigenvectors = 8;
  const double n = double(design->shape[k]), block = design->factors[k].levels.even ? n / 2 : n;
  const double count = double(design->factors[k].parameters() + has_nugget());
  return n * block * block *
             (has_nugget() && design->rank() > 1 ? kEigenvectors : count + 1.0 / 3) +
         double(design->size) * double(width()) * block;
}

bool Problem::may_give_way(Index most_levels) const {
  return long_factor >= 0 && solver == Solver::automatic &&
         design->shape[design->long_factor] <= most_levels;
}

// A dense matrix is preferred only while its few copies take some gigabytes at most.
constexpr Index kComfortablyDense = 8000;

Problem::Course Problem::course(const double* u, double sharing) const {
  // One evaluation may take half a minute's flops, and the memory that is the last number.
  constexpr double kMostFlops = 1e12, kMostNumbers = 5e8;
  for (Index k = 0; long_factor >= 0 && k < design->rank(); ++k) {
    if (!design->solvers[k]->slows_with_range()) continue;
    const FactorSolver::Cost own = design->solvers[k]->cost_at(part(k, u));
    const double series = has_nugget() ? double(design->size / design->shape[k]) : 1,
                 flops = structured_flops(own, k);
    const bool too_much = flops > kMostFlops || series * own.storage > kMostNumbers;
    if (may_give_way(too_much ? kMaxLevels : kComfortablyDense) &&
        (too_much || dense_flops(k) < sharing * flops))
      return Course::give_way;
    if (too_much) return Course::give_up;
  }
  return Course::go_on;
}

bool Problem::predicts_densely(const double* u, Index places) const {
  // Each place's correlations are filtered over their whole reach, several times, and more slowly
  // than a matrix is multiplied.
  constexpr double kFiltering = 8;
  const Index k = long_factor;
  if (!may_give_way(kComfortablyDense) || !design->solvers[k]->slows_with_range()) return false;
  const double n = double(design->shape[k]), series = has_nugget() ? double(design->size) / n : 1,
               each = design->solvers[k]->cost_at(part(k, u)).per_cell;
  return dense_flops(k) + 2 * double(places) * n * n <
         kFiltering * series * double(places) * each * std::min(n, each);
}

std::string Problem::why_given_up() const {
  return text(
      "the range along axis ", design->factors[design->long_factor].factor.name,
      " spans too many of its ", design->shape[design->long_factor],
      " levels for this kernel; use Matern(0.5), Matern(1.5) or Matern(2.5) alone, not in a sum or "
      "a product, as only then does the cost not depend on the range; or thin the axis");
}

Problem Problem::dithered(std::uint64_t seed) const {
  Problem result = *this;
  result.dither = seed;
  Dither noise(seed, ~std::uint64_t(0));
  // One plus jitter is rounded, as is one plus the nugget on a single factor.
  const bool filtered =
      long_factor >= 0 && design->rank() == 1 && !design->solvers[0]->slows_with_range();
  if (!filtered && (jitter > 0 || (has_nugget() && design->rank() == 1)))
    result.jitter += noise.error(kRoundoff);
  const auto data = std::make_shared<Response>(*response);
  Vector& values = data->folded.size() > 0 ? data->folded : data->residual;
  noise.add_absolute(data->residual_rounding, values.data(), values.size());
  result.response = data;
  if (outputs) {
    const auto all = std::make_shared<Outputs>(*outputs);
    for (Index j = 0; j < all->size(); ++j)
      noise.add_absolute(all->residual_rounding[j], &all->residuals(j, 0), design->size);
    result.outputs = all;
  }
  if (mean->dense.rows() == 0) return result;
  const auto basis = std::make_shared<MeanBasis>(*mean);
  for (Index c = 0; c < basis->dense.rows(); ++c)
    noise.add_absolute(basis->dense_rounding[c], &basis->dense(c, 0), design->size);
  result.mean = basis;
  return result;
}

void Problem::user_theta(const double* coefficients, double* theta, Index output) const {
  const Index q = mean->size();
  const double* trend = outputs ? outputs->trends.data() + output * q : response->trend.data();
  for (Index i = 0; i < q; ++i) {
    const double* row = mean->to_user.row(i).data();
    theta[i] = dot(row, coefficients, q) + dot(row, trend, q);
  }
  if (outputs && mean->monomials.starts_with_constant()) theta[0] += outputs->offsets[output];
}

Vector Problem::coefficients_of(const double* theta, Index output) const {
  const Index q = mean->size();
  Vector own = as_vector(theta, q);
  if (outputs && mean->monomials.starts_with_constant()) own[0] -= outputs->offsets[output];
  return mean->from_user * own -
         as_vector(outputs ? outputs->trends.data() + output * q : response->trend.data(), q);
}

}  // namespace krongp
