// The one interface through which estimation and sampling see a model.
#pragma once

#include <memory>

#include "model/prior.hpp"
#include "solvers/sensitivity.hpp"

namespace krongp {

struct MarginalLikelihood;

struct Request {
  Information information = Information::none;
  bool data = true;    // s2 and theta
  bool score = false;  // quadratic; needs data and the restricted information
  // The gradient of this likelihood, by a way that needs data and no information.
  const MarginalLikelihood* gradient_of = nullptr;
  // With that and outputs: set to twice the likelihood's derivatives in each factor's matrix.
  std::vector<Matrix>* in_matrices = nullptr;
};

// The model at one parameter vector, on the observed cells. Sigma includes any nugget.
struct Evaluation {
  explicit Evaluation(const Problem& problem);

  // Completes `trace` and `schur`. On entry they hold tr B_i / n, and the centred
  // G - 2 <Z_i, Z_j> + <H_i, H_j>; `removed` holds tr H_i, and `freedom` is n less the columns of
  // Z.
  void finish_information(const Vector& removed, double freedom);

  double log_det = 0;       // log |Sigma|
  double log_det_gram = 0;  // log |X' Sigma^-1 X|
  Matrix root;              // upper triangular R with R'R = X0' Sigma^-1 X0
  Sensitivity sensitivity;

  double s2 = 0;  // S^2 of (2.5)
  Vector theta;   // the generalised least-squares coefficients on X0
  // With outputs, those two for each. S^2 is zero for one that does not vary.
  Vector output_s2;
  Matrix output_theta;

  // The information is [f, trace'; trace, schur + trace trace' / f], with f = n or n - q.
  Vector trace;
  Matrix schur;
  Vector slope_squares;  // <C_i, C_i>: the size of the terms that cancelled in schur's diagonal

  Vector quadratic;  // y' Q (d Sigma / d u_i) Q y
  Vector gradient;   // in u
};

// How many states of a factor to keep for a grid with `nodes` values of each parameter, if a state
// holds `storage` numbers: one for each value that the factor takes, or one if they would not fit.
Index states_to_keep(const Shape& nodes, Parameters::Run factor, double storage);

// Keeps its factorisations from one call to the next. For one thread at a time.
class Evaluator {
 public:
  virtual ~Evaluator() = default;

  // False if a matrix cannot be factored at `u`.
  virtual bool evaluate(const double* u, const Request& request, Evaluation& out) = 0;

  // Takes the data of `problem`, which must otherwise be the evaluator's own problem.
  virtual void replace_response(const Problem& problem) = 0;

  // Says that the next calls run through a tensor grid with `nodes` values of each parameter,
  // the last parameter fastest.
  virtual void expect_grid(const Shape& /*nodes*/) {}
};

// Where it will be called: at any points, or on tensor grids, whose nodes can share their work.
enum class Points { any, grids };

std::unique_ptr<Evaluator> make_evaluator(const Problem& problem, Points points = Points::any);
// The same without ever giving way to other solvers.
std::unique_ptr<Evaluator> make_fixed_evaluator(const Problem& problem, Points points);
// The same for the core's grid and response alone: without outputs, or the terms of weights and
// repeats.
std::unique_ptr<Evaluator> make_grid_evaluator(const Problem& problem, Points points);

// The share of a full evaluation that one node of such a grid costs.
double grid_node_share(const Problem& problem);

}  // namespace krongp
