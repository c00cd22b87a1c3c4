// Plain descriptions of a design, a model and a run. docs/model.md explains the choices, and
// docs/mathematics.md gives the formulas. xi is an inverse range, and sigma2 the process variance.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace krongp {

constexpr std::ptrdiff_t kMaxLevels = 20000;  // of a factor whose matrix must be dense
// Of those that are handled exactly. A mask that repeats along other factors counts once.
constexpr std::ptrdiff_t kMaxMissingCells = 4000;

// The last is no product over the factors: it is the kernel of all of two or three even axes.
enum class Family { power_exponential, matern, rational_quadratic, spherical, matern_field };

enum class Combination { none, sum, product };

// A correlation family of Paulo (2005), or two kernels combined.
struct Kernel {
  Family family = Family::power_exponential;
  double alpha = 1.9;      // roughness; the spherical family has none
  bool isotropic = false;  // one xi and the Euclidean distance for all of a factor's columns
  bool rate = false;       // power exponential only: exp(-xi distance^alpha)
  // Unless empty, the family by its Python class's name, in place of `family`.
  std::string name = {};
  bool estimate_alpha = false;  // alpha is a parameter, and the one above is not used
  // Unless zero, each column's distance is the chord of a circle of this circumference.
  double period = 0;
  // The columns are longitude and latitude in degrees, with one xi on the chord in kilometres.
  bool sphere = false;
  // Unless none, the kernel is this of its two parts, and its members above are not used. A sum has
  // a parameter of its own, the first part's share of the variance.
  Combination combination = Combination::none;
  std::vector<Kernel> parts = {};
  int scales = 1;  // Family::matern_field only: the terms of its sum, each of a longer range
};

// What an element of xi is. A factor has its inverse ranges first, then any alphas, then any
// shares, each in the order in which its kernel is written. A field has a range for each axis, any
// alpha, and for each further scale a share and then for each a ratio of ranges.
enum class ParameterKind { range, alpha, share, ratio };

// Structured solvers take time linear in the levels of a long axis. Results differ only by
// rounding.
enum class Solver { automatic, dense, structured };

// How fits, samplers and predictions treat missing cells. Imputation takes any number of them, in
// memory linear in the cells, and the complete grid's prior. Densities are exact or refused,
// whatever this says.
enum class Missing { automatic, exact, impute };

// A set of points. A design is the Cartesian product of its factors.
struct Factor {
  std::vector<double> points;  // (levels, columns)
  std::size_t columns = 1;
  Kernel kernel = {};
  std::string name = {};  // for messages

  std::size_t levels() const { return columns ? points.size() / columns : 0; }
};

enum class Mean { zero, constant, linear, monomials };

enum class Prior {
  reference,
  independence_jeffreys,
  jeffreys_rule,
  empirical_bayes,
  jointly_robust
};

struct ModelOptions {
  Mean mean = Mean::constant;
  // With Mean::monomials: for each term of the mean, the power of each column of the design.
  std::vector<std::vector<int>> monomials;
  // Further terms of the mean: the shape of y, with a last axis for the covariates.
  std::vector<double> covariates;
  Prior prior = Prior::reference;
  double multiple = 10;  // empirical Bayes: prior means, as multiples of the estimates
  // Empirical Bayes: the priors' rates, as Model::prior_rates gives them. Empty: estimated.
  std::vector<double> prior_rates;
  double nugget = 0;  // the ratio of the noise variance to sigma2
  bool estimate_nugget = false;
  // Added to the diagonal of each factor's matrix. Unset: zero, unless a fit or run needs more.
  std::optional<double> jitter;
  // One for each cell of the grid, whose noise variance is then sigma2 * nugget / weight. They need
  // a nugget, and must be a product of one weight for each level of each factor. Empty: all one.
  std::vector<double> weights = {};
  // Unless zero, y has a last axis of this many outputs, each with its own theta and sigma2. They
  // share the parameters, the covariates, the weights and the missing cells.
  std::size_t outputs = 0;
  Solver solver = Solver::automatic;
  Missing missing = Missing::automatic;
};

enum class Objective { likelihood, posterior };

struct FitOptions {
  Objective objective = Objective::likelihood;
  bool roughness = false;  // first estimate each alpha by maximum likelihood
};

enum class Method { automatic, gibbs, marginal, surface, hamiltonian, imputation };

struct SampleOptions {
  std::size_t draws = 1000;  // per chain
  std::size_t chains = 4;
  std::optional<std::size_t> warmup;  // per chain; unset: chosen by the method
  Method method = Method::automatic;
  std::uint64_t seed = 0;
  // Method::gibbs: the degrees of freedom of its Student t steps; unset: 3.
  std::optional<double> df;
  // Method::gibbs: their size relative to the standard errors; unset: 2.4 / sqrt(parameters).
  std::optional<double> scale;
};

struct PredictOptions {
  double level = 0.95;  // probability of the equal-tailed interval
  bool noise = false;   // add the noise variance, which is sigma2 times the nugget
};

struct SobolOptions {
  // The lower and the upper end of each column, within which the inputs are independent and
  // uniform. Empty: the design's box.
  std::vector<double> bounds = {};
  double level = 0.95;  // probability of the intervals
  std::uint64_t seed = 0;
};

}  // namespace krongp
