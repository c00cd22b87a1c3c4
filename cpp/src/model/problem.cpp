#include "model/problem.hpp"

#include <limits>

#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {

Response::Response(const Problem& problem, View y) : residual(y.size) {
  const Design& design = *problem.design;
  double largest = 0, low = INFINITY, high = -INFINITY;
  for (Index i = 0; i < design.size; ++i) {
    low = y[i] < low ? y[i] : low;
    high = y[i] > high ? y[i] : high;
  }
  largest = std::max(-low, high);
  require(std::isfinite(largest), "y holds an infinite value; make it NaN if the cell is missing");
  require(low < high, "y is constant (", low,
          "), so there is no variation to model; check the data");
  require(moderate(largest), "y has size ", largest, "; rescale it to between 1e-100 and 1e100");
  // y may have been through this many roundings of its own, by the time that it is detrended.
  constexpr double kRoundings = 16;
  rounding = kRoundings * std::numeric_limits<double>::epsilon() * largest *
             std::sqrt(double(problem.observed()));
  // A large constant comes off first, so that it costs the rest no digits.
  const double centre = problem.mean->monomials.starts_with_constant() ? (low + high) / 2 : 0;
  residual = as_vector(y.data, design.size).array() - centre;
  for (Index cell : problem.missing->cells) residual[cell] = 0;
  residual_rounding = kRoundoff * std::max(centre - low, high - centre);
  trend = problem.mean->remove_trend(*problem.missing, residual);
  if (centre != 0) trend[0] += centre * std::sqrt(double(design.size));
  require(residual.norm() > rounding,
          "the mean fits y exactly, so nothing is left for the process to model; use a simpler "
          "mean, or least squares");
  if (problem.complete()) fold(design);
}

void Response::fold(const Design& design) {
  Vector next(design.size);
  folded = residual;
  for (Index k = 0; k < design.rank(); ++k) {
    checkpoint();
    design.solvers[k]->to_basis(folded.data(), AxisView(design.shape, k), next.data());
    folded.swap(next);
  }
}

Problem::Problem(std::vector<Factor> factors, View y, const ModelOptions& options)
    : prior(options.prior),
      multiple(options.multiple),
      nugget(options.nugget),
      jitter(options.jitter.value_or(0)),
      automatic_jitter(!options.jitter) {
  require(nugget >= 0 && nugget <= 1e12, "nugget is ", nugget, "; pass a number from 0 to 1e12");
  require(nugget == 0 || !options.estimate_nugget,
          "the nugget is both fixed and estimated; choose one");
  require(jitter >= 0 && jitter <= 1, "jitter is ", jitter, "; pass a number from 0 to 1");
  require(multiple >= 1e-6 && multiple <= 1e12, "the empirical Bayes multiple is ", multiple,
          "; pass a number from 1e-6 to 1e12");
  design = std::make_shared<Design>(std::move(factors));
  parameters = std::make_shared<Parameters>(*design, options.estimate_nugget);
  missing = std::make_shared<MissingCells>(*design, y);
  mean = std::make_shared<MeanBasis>(*design, *missing, options);
  const Index needed = std::max<Index>(3, parameters->size() + 1);
  require(freedom() >= needed, "y has ", observed(), " observed cells and X has ", mean->size(),
          " columns, which leaves n - q = ", freedom(), " where ", needed,
          " are needed; add data or use a simpler mean");
  if (!separable()) {
    double doubles = double(design->size) * double(mean->size() + 2 * parameters->size() + 8);
    for (const auto& factor : design->factors) {
      doubles += std::pow(double(factor.size()), 2) * double(2 * factor.parameters() + 5);
    }
    require_memory(doubles, "this model", "use fewer levels or a simpler mean");
  }
  if (const auto& given = options.prior_rates; !given.empty()) {
    const auto valid = [](double rate) { return rate > 0 && std::isfinite(rate); };
    require(prior == Prior::empirical_bayes && Index(given.size()) == parameters->size() + 1 &&
                std::all_of(given.begin(), given.end(), valid),
            "prior_rates needs the empirical Bayes prior and ", parameters->size() + 1,
            " positive numbers");
    precision_rate = given[0];
    rates = as_vector(given.data() + 1, parameters->size());
  }
  response = std::make_shared<Response>(*this, y);
}

Problem Problem::with_response(View y) const {
  require(MissingCells(*design, y).cells == missing->cells,
          "the new y has other missing cells than the model's; keep them the same");
  Problem result = *this;
  result.response = std::make_shared<Response>(*this, y);
  return result;
}

bool Problem::has_many_holes() const {
  constexpr Index kManyHoles = 50;
  constexpr double kSmallShare = 0.25;
  return missing->size() > kManyHoles &&
         double(missing->size()) < kSmallShare * double(design->size);
}

Problem Problem::with_approximate_prior() const {
  Problem result = *this;
  result.approximate_prior = has_many_holes();
  return result;
}

void Problem::set_nugget(std::optional<double> fixed) {
  nugget = fixed.value_or(0);
  parameters = std::make_shared<Parameters>(*design, !fixed);
}

void Problem::set_factors(std::vector<Factor> factors) {
  design = std::make_shared<Design>(std::move(factors));
  parameters = std::make_shared<Parameters>(*design, parameters->has_nugget());
  rates.resize(0);  // They belong to the old kernels.
  precision_rate = 0;
  if (!complete()) return;
  const auto refolded = std::make_shared<Response>(*response);  // The solvers may be others.
  refolded->fold(*design);
  response = refolded;
}

Problem Problem::dithered(std::uint64_t seed) const {
  Problem result = *this;
  result.dither = seed;
  Dither noise(seed, ~std::uint64_t(0));
  // One plus jitter is rounded, as is one plus the nugget on a single factor.
  if (jitter > 0 || (has_nugget() && design->rank() == 1)) result.jitter += noise.error(kRoundoff);
  const auto data = std::make_shared<Response>(*response);
  Vector& values = complete() ? data->folded : data->residual;
  noise.add_absolute(data->residual_rounding, values.data(), values.size());
  result.response = data;
  if (mean->dense.rows() == 0) return result;
  const auto basis = std::make_shared<MeanBasis>(*mean);
  for (Index c = 0; c < basis->dense.rows(); ++c)
    noise.add_absolute(basis->dense_rounding[c], &basis->dense(c, 0), design->size);
  result.mean = basis;
  return result;
}

void Problem::user_theta(const double* coefficients, double* theta) const {
  const Index q = mean->size();
  for (Index i = 0; i < q; ++i) {
    const double* row = mean->to_user.row(i).data();
    theta[i] = dot(row, coefficients, q) + dot(row, response->trend.data(), q);
  }
}

double Problem::cost() const {
  const double n = double(design->size), m = double(missing->size());
  double matrices = 0, pass = 0;
  for (const auto& solver : design->solvers) {
    const FactorSolver::Cost own = solver->cost();
    matrices += own.factoring;
    pass += n * own.per_cell;
  }
  // Fitted to timings: eigenvectors and their passes over a Cholesky factor and its passes; the
  // same for explicit whiteners; and the filling of the missing cells' matrices, as if there were
  // this many more of them.
  constexpr double kSpectral = 5, kRotating = 3, kExplicit = 4, kFillCells = 100;
  const double count = double(parameters->size()), each = count / double(parameters->xi_size());
  if (complete() && (!has_nugget() || design->rank() == 1)) return each * matrices + pass;
  if (complete()) return kSpectral * matrices + kRotating * pass * double(mean->size());
  const double columns = double(mean->size() + 1) + (has_nugget() ? m / 2 : 0);
  return (kExplicit + has_nugget() * kSpectral) * matrices + kExplicit * pass * columns +
         m * m * (m + kFillCells) * (count + 3);
}

// A factor's inverse and its contraction cost about as much as two of its slopes.
double Problem::gradient_cost() const {
  const double each = double(parameters->xi_size()) / double(design->rank());
  return cost() * std::min(1.0, 2 / each);
}

}  // namespace krongp
