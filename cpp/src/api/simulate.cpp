// Unconditional draws from the model.
#include "krongp/kronecker.hpp"
#include "linalg/symmetric.hpp"
#include "model/monomials.hpp"
#include "model/parameters.hpp"
#include "predict/simulation.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

Vector mean_values(const Design& design, const ModelOptions& options, View theta) {
  const Monomials monomials(design, options, Monomials::Form::as_given);
  const Index terms = monomials.size(), extra = Index(options.covariates.size()) / design.size;
  require(Index(options.covariates.size()) == extra * design.size, "covariates has ",
          options.covariates.size(), " values; pass the grid's shape with one more axis");
  require(Index(theta.size) == terms + extra, "theta has ", theta.size, " values but the mean has ",
          terms + extra, " terms; pass one for each");
  require_finite(theta, "theta");
  require_finite(options.covariates, "covariates");
  Vector mean = as_matrix(options.covariates.data(), design.size, extra) *
                as_vector(theta.data + terms, extra);
  std::vector<Matrix> parts;
  for (const Correlation& factor : design.factors) {
    parts.push_back(
        monomials.parts(Index(parts.size()), factor.factor.points.data(), factor.size()));
  }
  for (Index j = 0; j < terms; ++j) {
    std::vector<Vector> shares;
    for (const Matrix& part : parts) shares.emplace_back(part.row(j).transpose());
    mean += theta[j] * kronecker(shares);
  }
  return mean;
}

Vector colored(const std::vector<Matrix>& matrices, Index size, Random& random,
               const Control& control) {
  std::vector<View> views;
  for (const Matrix& matrix : matrices) views.emplace_back(matrix.data(), matrix.size());
  const Vector white = standard_normals(size, random);
  try {
    const auto values =
        KroneckerCholesky(views, control).color({white.data(), std::size_t(size)}, control);
    return as_vector(values.data(), size);
  } catch (const NumericalError&) {
    // A smooth kernel's matrix is singular to rounding, and still a valid covariance.
    std::vector<Matrix> roots;
    for (const Matrix& matrix : matrices) roots.push_back(semidefinite_root(matrix));
    return kronecker_apply(roots, white.data());
  }
}

// Noise is added afterwards, so it has no bearing on the solvers.
Design for_drawing(std::vector<Factor> factors, const ModelOptions& options) {
  for (std::size_t k = 0; k < factors.size(); ++k) {
    if (factors[k].name.empty()) factors[k].name = text(k);
    Levels(factors[k], options.nugget > 0);
  }
  return Design(std::move(factors), false, {}, options.solver);
}

Vector process(const Design& design, const Parameters& parameters, const Vector& u, double jitter,
               Random& random, const Control& control) {
  // Up to this many levels, a Cholesky factor in the user's order makes the draw.
  constexpr Index kDenselyDrawn = 2000;
  if (design.field) {
    Vector values(design.size);
    design.field->spectrum(u.data(), values.data(), nullptr);
    return design.field->colour(values.array() + jitter, standard_normals(design.size, random));
  }
  const auto own = [&](Index k) { return &u[parameters.of_factor(k).first]; };
  if (design.long_factor >= 0 && design.shape[design.long_factor] > kDenselyDrawn) {
    GridRoot root;
    for (Index k = 0; k < design.rank(); ++k)
      root.add({design.factors[k], own(k), jitter, nullptr, 0, design.solvers[k]->structured()});
    return root.at(FactorRoot::own, root.colour(standard_normals(Index(root.inputs()), random)));
  }
  std::vector<Matrix> matrices;
  for (Index k = 0; k < design.rank(); ++k) {
    matrices.push_back(design.factors[k].matrix(own(k)));
    matrices.back().diagonal().array() += jitter;
  }
  return colored(matrices, design.size, random, control);
}

}  // namespace

std::vector<double> simulate(std::vector<Factor> factors, const ModelOptions& options, View xi,
                             double sigma2, View theta, std::uint64_t seed,
                             const Control& control) {
  Session session(control);
  const Design design = for_drawing(std::move(factors), options);
  const double jitter = options.jitter.value_or(0);
  const Parameters parameters(design, false);
  require(Index(xi.size) == parameters.size(), "xi has ", xi.size, " values but the axes have ",
          parameters.size(), " range parameters; pass one for each");
  require_finite(xi, "xi");
  Vector u(parameters.size());
  for (Index i = 0; i < u.size(); ++i) u[i] = parameters[i].transform.to_unbounded(xi[i]);
  if (parameters.ranges() < parameters.size()) u = parameters.to_unbounded(xi);
  require(u.allFinite(), "xi holds a value that is not positive; pass inverse ranges");
  require(sigma2 > 0 && std::isfinite(sigma2), "sigma2 is ", sigma2,
          "; pass a positive, finite number");
  require(options.nugget >= 0 && jitter >= 0 && std::isfinite(options.nugget + jitter) &&
              !options.estimate_nugget,
          "the nugget is ", options.nugget, " and the jitter ", jitter,
          "; pass fixed, finite numbers that are not negative");
  Random random(seed);
  Vector y = std::sqrt(sigma2) * process(design, parameters, u, jitter, random, control);
  y = mean_values(design, options, theta) + y;
  const std::vector<double>& weights = options.weights;
  require(weights.empty() || (Index(weights.size()) == design.size && options.nugget > 0 &&
                              std::all_of(weights.begin(), weights.end(), moderate)),
          "weights must be positive, one for each cell, and need a nugget; pass those, or leave "
          "weights out");
  if (options.nugget > 0) {
    Vector noise = standard_normals(design.size, random);
    if (!weights.empty()) noise.array() /= as_vector(weights.data(), design.size).array().sqrt();
    y += std::sqrt(sigma2) * std::sqrt(options.nugget) * noise;
  }
  require(y.allFinite(), "the draw overflows; rescale theta, sigma2 or the axes");
  return {y.begin(), y.end()};
}

}  // namespace krongp
