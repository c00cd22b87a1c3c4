// Everything that defines a posterior. Copies share their large, immutable parts.
#pragma once

#include <memory>

#include "model/outputs.hpp"
#include "model/parameters.hpp"

namespace krongp {

class Preconditioner;
struct Problem;

// How the missing cells are taken out of the algebra: by a dense matrix between them all, by one
// between those of a pattern that repeats, or by conjugate gradients, which give no determinant.
enum class HolePath { factored, repeated, iterated };

// From this many on, missing cells are most of an evaluation's cost.
constexpr Index kManyHoles = 50;

// y less its least-squares trend, zero in the missing cells. With outputs it is a random mixture of
// theirs, which has whatever structure they all have.
struct Response {
  Response(const Problem& problem, View y);
  Response(const Problem& problem, const Outputs& outputs);
  void fold(const Design& design);
  const Vector& in_bases() const { return folded.size() > 0 ? folded : residual; }

  Vector residual;  // in the user's order
  Vector folded;  // in the solvers' bases, if the problem is complete() and they are not the user's
  Vector trend;   // coefficients on X0
  Vector deviations;         // of merged repeats from their means, for each cell of y
  double within = 0;         // their weighted sum of squares
  double rounding;           // the length of y's own rounding errors, on the high side
  double residual_rounding;  // the error that taking out the trend adds to a cell
};

struct Problem {
  Problem(std::vector<Factor> factors, View y, const ModelOptions& options);

  // The same problem on other data, with the same cells missing.
  Problem with_response(View y) const;
  // The same problem on some of its outputs; and on none, as if its response were the only one.
  Problem with_outputs(const Shape& which) const;
  Problem without_outputs() const;

  // The complete grid, whose residuals in the missing cells are `fills`: a row for each output, or
  // none for zeros.
  Problem completed(const Matrix& fills) const;

  // The same problem with made-up rounding errors in its data and matrices; `seed` is not zero.
  Problem dithered(std::uint64_t seed) const;

  // The same problem on an exact path, if it has one; with its missing cells imputed; and on
  // whichever path the user wants, or else is much the quicker, for a task of so many exact
  // evaluations or so many solves.
  std::optional<Problem> exactly() const;
  Problem imputing() const;
  bool prefers_imputing(double evaluations, double solves) const;
  bool imputes() const { return hole_path == HolePath::iterated; }

  // Whether the missing cells' part of the information is most of its cost, and little of its size.
  bool has_many_holes() const;
  // If it has, the same problem with that part left out of the prior. It serves to find the modes
  // and their shapes.
  Problem with_approximate_prior() const;

  // The same problem with dense solvers alone; and whether that may stand in for this one.
  Problem densely() const;
  bool may_give_way(Index most_levels = kMaxLevels) const;
  // What to do at `u`, where a structured solver's cost grows with the range.
  enum class Course { go_on, give_way, give_up };
  // A dense factorization may serve several evaluations, which then share its cost.
  Course course(const double* u, double sharing = 1) const;
  std::string why_given_up() const;
  // Whether the dense solver would be the quicker to predict at so many places on the long axis.
  bool predicts_densely(const double* u, Index places) const;
  // The same problem with its long axis in the cosine basis; and whether that would be the quickest
  // way to a density at `u`, if the kernel proves to allow it.
  Problem in_cosines() const;
  bool tries_cosines(const double* u) const;

  // What is added to factor k's matrix.
  Perturbation perturbation(Index k) const { return {jitter, dither * std::uint64_t(2 * k + 1)}; }

  // The same with any nugget, where that can go on the factor's diagonal.
  Perturbation diagonal_perturbation(Index k, const double* u) const {
    Perturbation added = perturbation(k);
    (parameters->has_nugget() ? added.nugget : added.jitter) += tau(u);
    return added;
  }
  // Takes other data, unchecked: they have the same missing cells, and any number of outputs.
  void set_data(View y);
  // Fixes the nugget, or with no value makes it a parameter.
  void set_nugget(std::optional<double> fixed);
  // Takes other kernels on the same levels.
  void set_factors(std::vector<Factor> factors);

  bool has_nugget() const { return parameters->has_nugget() || nugget > 0; }
  // Whether the grid is full and X is built of Kronecker products; and whether Sigma is one too.
  bool complete() const { return missing->size() == 0 && mean->dense.rows() == 0; }
  bool separable() const { return complete() && !has_nugget() && !design->field; }

  // The noise variance over sigma2 on the core's grid, where the weights are in their own unit.
  double tau(const double* u) const {
    const Index i = parameters->nugget();
    return (i < 0 ? nugget : (*parameters)[i].transform.to_user(u[i])) / observations->unit;
  }
  // The numbers that y has in a cell.
  Index width() const { return outputs ? outputs->size() : 1; }
  // How many times over the likelihood has its determinants.
  double output_count() const { return outputs ? double(outputs->varying) : 1; }
  // Factor k's part of `u`.
  const double* part(Index k, const double* u) const { return u + parameters->of_factor(k).first; }

  Index observed() const { return design->size - missing->size() + observations->repeats; }
  Index freedom() const { return observed() - mean->size(); }

  // theta for the user's X, from coefficients on X0 for the detrended y.
  void user_theta(const double* coefficients, double* theta, Index output = 0) const;
  // The other way.
  Vector coefficients_of(const double* theta, Index output = 0) const;

  // Roughly, the flops of one evaluation, overheads included; and of the likelihood's gradient.
  double cost() const;
  double gradient_cost() const;
  // The same of one solve by conjugate gradients, and of the missing cells' part of the information
  // where their mask repeats.
  double solve_cost() const;
  double repeated_information_cost() const;

  std::shared_ptr<const Observations> observations;
  std::shared_ptr<const Design> design;
  std::shared_ptr<const Parameters> parameters;
  std::shared_ptr<const MissingCells> missing;
  std::shared_ptr<const MeanBasis> mean;
  std::shared_ptr<const Response> response;
  std::shared_ptr<const Outputs> outputs;  // null unless the model has them
  Prior prior;
  double multiple;
  double nugget;  // zero if it is estimated
  double jitter;
  bool automatic_jitter;
  Solver solver;
  Missing wanted_path;
  HolePath hole_path = HolePath::factored;
  std::shared_ptr<const Preconditioner>
      preconditioner;  // if it imputes, one from a point nearby, or null
  Index probes = 0;    // from which a search then estimates the score's traces
  Index long_factor;   // whose series the general evaluator works along, or -1
  // Unless -1, a level of another factor that is left out. Its cells must not count as missing.
  Index omitted_factor = -1, omitted_level = -1;
  std::uint64_t dither = 0;
  bool approximate_prior = false;
  // Whether a field's constant may have another variance than its own. If the mean has a constant
  // too, that changes no prediction.
  bool any_constant = false;
  bool complete_prior =
      false;  // whether the complete grid's prior stands in for that of the observed cells

  // Empirical Bayes: the rates of the exponential priors, empty until they are estimated.
  Vector rates;
  double precision_rate = 0;
  std::shared_ptr<const Vector> output_rates;  // with outputs, each one's in place of that

 private:
  void set_design(std::shared_ptr<const Design> other);
  Problem with_design(std::shared_ptr<const Design> other) const;
  double structured_flops(FactorSolver::Cost own, Index k) const;
  double dense_flops(Index k) const;
  void set_rates(const std::vector<double>& given);
  void choose_hole_path();
  bool take_exact_path();
  double shared_cost() const;
  double pass_cost() const;
};

}  // namespace krongp
