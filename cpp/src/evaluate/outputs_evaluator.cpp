#include "evaluate/outputs_evaluator.hpp"

#include "evaluate/conditioned.hpp"
#include "evaluate/factor_state.hpp"
#include "evaluate/likelihood.hpp"
#include "evaluate/separable.hpp"
#include "linalg/symmetric.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The numbers in a block of outputs, which stays in the L2 cache.
constexpr Index kBlockNumbers = 1 << 15;
// Many outputs are summed in this many groups, if their Gram matrices take no more numbers than
// that.
constexpr Index kGroups = 16, kGramNumbers = 1 << 24;

// Generalised least squares at one parameter vector.
class Regression {
 public:
  virtual ~Regression() = default;
  // Sets the members of `out` that need neither data nor derivatives.
  virtual bool prepare(const double* u, bool for_gradient, Evaluation& out) = 0;
  virtual Conditioned::Solutions solve(const MatrixIn& rows) const = 0;
  // As Conditioned::gradient.
  virtual void gradient(const double* u, const MatrixIn& residuals, double count, Vector& out,
                        std::vector<Matrix>* in_matrices) = 0;
};

// On any design.
class GridRegression : public Regression {
 public:
  explicit GridRegression(const Problem& problem) : problem_(problem) {}

  bool prepare(const double* u, bool for_gradient, Evaluation& out) override {
    const bool slopes = for_gradient && Conditioned::gradient_needs_slopes(problem_);
    const auto point = as_vector(u, problem_.parameters->size());
    if (!state_ || point != point_ || (slopes && !state_->covariance.has_slopes())) {
      state_.reset();
      point_ = point;
      state_ = std::make_unique<Conditioned>(problem_, u, slopes ? Detail::slopes : Detail::values);
    }
    if (state_->valid) state_->describe(out);
    return state_->valid;
  }
  Conditioned::Solutions solve(const MatrixIn& rows) const override {
    return state_->solve_rows(rows);
  }
  void gradient(const double* u, const MatrixIn& residuals, double count, Vector& out,
                std::vector<Matrix>* in_matrices) override {
    state_->gradient(u, residuals, count, out, in_matrices);
  }

 private:
  const Problem& problem_;
  Vector point_;
  std::unique_ptr<Conditioned> state_;
};

// On one complete factor, whose Cholesky factor takes any nugget on its diagonal.
class FactorRegression : public Regression {
 public:
  explicit FactorRegression(const Problem& problem)
      : problem_(problem),
        solver_(*problem.design->solvers[0]),
        basis_(in_basis(problem.mean->bases[0])),
        state_(solver_, problem.parameters->has_nugget(), basis_.rows()) {}

  bool prepare(const double* u, bool, Evaluation& out) override {
    if (!state_.holds(u, false) &&
        !state_.compute(basis_, u, problem_.diagonal_perturbation(0, u), false))
      return false;
    const Index q = problem_.mean->size();
    Matrix core = product(problem_.mean->core, state_.t, Transposed::right);
    orthonormalize(core.data(), q, core.cols(), out.root.data());
    z_ = product(core, state_.z);
    root_ = out.root;
    out.log_det = state_.factored->log_det;
    out.log_det_gram = log_det_from_root(root_.data(), q) + problem_.mean->log_det_user;
    out.sensitivity = state_.sensitivity;
    return true;
  }

  Conditioned::Solutions solve(const MatrixIn& rows) const override {
    Conditioned::Solutions out{Matrix(rows.rows(), rows.cols()), {}, {}};
    state_.factored->whiten_rows(in_basis(rows).data(), rows.rows(), out.residuals.data());
    out.thetas = regress_rows(z_, root_, out.residuals);
    return out;
  }

  void gradient(const double* u, const MatrixIn& residuals, double count, Vector& out,
                std::vector<Matrix>* in_matrices) override {
    rows_.resize(residuals.rows() + z_.rows(), residuals.cols());
    rows_.topRows(residuals.rows()) = residuals;
    rows_.bottomRows(z_.rows()) = std::sqrt(count) * z_;
    state_.factored->contract(u, problem_.diagonal_perturbation(0, u), rows_, count, out.data());
    out /= 2;
    if (!in_matrices) return;
    const Index n = rows_.cols();
    Matrix adjoint(n, n);  // of the whitener
    state_.factored->whiten_rows(in_basis(Matrix::Identity(n, n)).data(), n, adjoint.data());
    const Matrix solved = product(rows_, adjoint, Transposed::right);
    in_matrices->assign(1, product(solved, solved, Transposed::left));
    add_scaled(-count, product(adjoint, adjoint, Transposed::right).data(),
               in_matrices->front().data(), n * n);
  }

 private:
  Matrix in_basis(const MatrixIn& rows) const {
    Matrix out(rows.rows(), rows.cols());
    solver_.to_basis(rows.data(), AxisView({rows.rows(), rows.cols()}, 1), out.data());
    return out;
  }

  const Problem& problem_;
  const FactorSolver& solver_;
  Matrix basis_;
  FactorState state_;
  Matrix z_, root_, rows_;
};

class OutputsEvaluator : public Evaluator {
 public:
  explicit OutputsEvaluator(const Problem& problem) : problem_(problem) {
    if (problem.design->rank() == 1 && SeparableEvaluator::suits(problem)) {
      regression_ = std::make_unique<FactorRegression>(problem_);
    } else {
      regression_ = std::make_unique<GridRegression>(problem_);
    }
  }

  bool evaluate(const double* u, const Request& request, Evaluation& out) override {
    double products = 0;
    if (request.information != Information::none) {
      if (!single_) single_ = make_grid_evaluator(problem_.without_outputs(), Points::any);
      if (!single_->evaluate(u, {request.information, false}, out)) return false;
      if (!request.data) return true;
      products = out.sensitivity.products;
    }
    if (!regression_->prepare(u, request.gradient_of, out)) return false;
    out.sensitivity.products = std::max(products, out.sensitivity.products);
    if (request.data) fit_data(u, request, out);
    return true;
  }

  void replace_response(const Problem& problem) override { problem_.outputs = problem.outputs; }

 private:
  // The gradient needs only the sum of the weighted residuals' outer products. So once the outputs
  // outnumber the cells, a root of that sum stands in for them.
  void fit_data(const double* u, const Request& request, Evaluation& out) {
    const MarginalLikelihood* likelihood = request.gradient_of;
    const Outputs& outputs = *problem_.outputs;
    const Index m = outputs.size(), n = problem_.design->size;
    const double tau = problem_.tau(u);
    const bool summed = likelihood && m > 3 * n;
    const Index step = std::max<Index>(1, kBlockNumbers / n), blocks = (m + step - 1) / step;
    const Index groups =
        std::min(blocks, summed ? std::clamp<Index>(kGramNumbers / (n * n), 1, kGroups) : kGroups);
    out.output_s2.resize(m);
    out.output_theta.resize(m, problem_.mean->size());
    weighted_.resize(likelihood && !summed ? m : 0, n);
    std::vector<Matrix> grams(summed ? groups : 0, Matrix::Zero(summed ? n : 0, summed ? n : 0));
    parallel_for(groups, true, [&](Index group, int) {
      for (Index first = group * step; first < m; first += groups * step) {
        checkpoint();
        const Index count = std::min(step, m - first);
        Conditioned::Solutions fits =
            regression_->solve(outputs.residuals.middleRows(first, count));
        out.output_theta.middleRows(first, count) = fits.thetas;
        for (Index i = 0, j = first; i < count; ++i, ++j) {
          auto row = as_vector(&fits.residuals(i, 0), n);
          out.output_s2[j] = dot(row.data(), row.data(), n) +
                             (outputs.within[j] > 0 ? outputs.within[j] / tau : 0);
          if (likelihood) row *= std::sqrt(likelihood->weight(out.output_s2[j], j));
        }
        if (summed) {
          grams[group] += product(fits.residuals, fits.residuals, Transposed::left);
        } else if (likelihood) {
          weighted_.middleRows(first, count) = fits.residuals;
        }
      }
    });
    if (!likelihood) return;
    for (Index group = 1; summed && group < groups; ++group) grams[0] += grams[group];
    if (summed) weighted_ = semidefinite_root(grams[0]).transpose();
    regression_->gradient(u, weighted_, likelihood->count, out.gradient, request.in_matrices);
    const Index nugget = problem_.parameters->nugget();
    for (Index j = 0; nugget >= 0 && problem_.observations->repeats > 0 && j < m; ++j)
      out.gradient[nugget] += likelihood->weight(out.output_s2[j], j) * outputs.within[j] / tau / 2;
  }

  Problem problem_;
  std::unique_ptr<Regression> regression_;
  std::unique_ptr<Evaluator> single_;  // for the information
  Matrix weighted_;
};

}  // namespace

std::unique_ptr<Evaluator> make_outputs_evaluator(const Problem& problem) {
  return std::make_unique<OutputsEvaluator>(problem);
}

}  // namespace krongp
