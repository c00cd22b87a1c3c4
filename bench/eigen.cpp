// Times the core's own numerical routines beside Eigen's, alone and within an evaluation.
//
// bench/eigen.py compiles this with the core as one unit. Each routine is first included under
// another name, so that the core then calls a switch between the two.
#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <chrono>
#include <cstdio>

enum class Routine { none, cholesky, eigenvectors, elementary };
static Routine from_eigen = Routine::none;

#define decay own_decay
#define logarithm own_logarithm
#include "linalg/elementary.hpp"
#undef decay
#undef logarithm
#define eigen_decompose own_eigen_decompose
#include "linalg/eigenvectors.cpp"
#undef eigen_decompose
#define choose_solver own_choose_solver
#include "solvers/choose.cpp"
#undef choose_solver
#include "eigen_solver.hpp"

namespace krongp {

using Lanes = Eigen::Array<double, kLanes, 1>;

KRONGP_INLINE Vec decay(Vec x) {
  if (from_eigen != Routine::elementary) return own_decay(x);
  const Lanes out = (-Lanes::Map(reinterpret_cast<const double*>(&x))).exp();
  return load(out.data());
}
KRONGP_INLINE Vec logarithm(Vec x) {
  if (from_eigen != Routine::elementary) return own_logarithm(x);
  const Lanes out = Lanes::Map(reinterpret_cast<const double*>(&x)).log();
  return load(out.data());
}

std::unique_ptr<const FactorSolver> choose_solver(const Correlation& correlation) {
  if (from_eigen != Routine::cholesky) return own_choose_solver(correlation);
  return std::make_unique<EigenSolver>(correlation);
}

Vector eigen_decompose(Matrix& a) {
  if (from_eigen != Routine::eigenvectors) return graded_eigen_decompose(a);
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(a);
  a = solver.eigenvectors().transpose();
  return solver.eigenvalues();
}

}  // namespace krongp

#include "core.hpp"  // Generated: the rest of the core, as far as evaluation.

using namespace krongp;

// Prints the best times of `call` with the core's routine and with Eigen's, which take turns.
void race(Routine routine, const char* name, const std::string& task,
          const std::function<void()>& call) {
  using Clock = std::chrono::steady_clock;
  const auto seconds = [&](Routine which, Index repeats) {
    from_eigen = which;
    const auto start = Clock::now();
    for (Index i = 0; i < repeats; ++i) call();
    return std::chrono::duration<double>(Clock::now() - start).count() / double(repeats);
  };
  seconds(routine, 1);
  const double once = seconds(Routine::none, 1);
  const Index repeats = 1 + Index(5e-4 / once),
              turns = std::clamp<Index>(Index(0.3 / once), 3, 200);
  double own = INFINITY, eigen = INFINITY;
  for (Index turn = 0; turn < turns; ++turn) {
    own = std::min(own, seconds(Routine::none, repeats));
    eigen = std::min(eigen, seconds(routine, repeats));
  }
  std::printf("%s\t%s\t%g\t%g\n", name, task.c_str(), own, eigen);
}

Problem problem_of(const Shape& shape, Index columns, bool nugget, const Kernel& kernel = {}) {
  Random random(1);
  std::vector<Factor> factors;
  Index cells = 1;
  for (Index levels : shape) {
    Factor& factor = factors.emplace_back(Factor{{}, std::size_t(columns)});
    for (Index i = 0; i < levels * columns; ++i)
      factor.points.push_back(columns > 1 ? random.uniform()
                                          : (i + 0.5 * random.uniform()) / levels);
    factor.kernel = kernel;
    cells *= levels;
  }
  std::vector<double> y(cells);
  for (double& value : y) value = random.normal();
  ModelOptions options;
  options.estimate_nugget = nugget;
  return Problem(factors, y, options);
}

// Each side builds its own problem, and the two must give the same log posterior.
void race_evaluation(Routine routine, const char* name, const std::string& task,
                     const std::function<Problem()>& make) {
  from_eigen = Routine::none;
  Density own(make());
  from_eigen = routine;
  Density theirs(make());
  State state(own.problem);
  state.u.setConstant(2);
  const auto evaluate = [&] {
    if (!(from_eigen == routine ? theirs : own).posterior(state))
      throw NumericalError("the evaluation failed");
    return state.log_density();
  };
  const double expected = evaluate();
  from_eigen = Routine::none;
  if (!(std::abs(evaluate() - expected) < 1e-6 * std::abs(expected)))
    throw NumericalError("the two sides disagree on " + task);
  race(routine, name, "evaluating " + task, [&] {
    state.u.array() += 1e-9;
    evaluate();
  });
}

Matrix correlations(Index n) {
  return Matrix::NullaryExpr(
      n, n, [n](Index i, Index j) { return std::exp(-3.0 * std::abs(i - j) / n); });
}

int main() {
  const Control control{1, {}};
  Session session(control);
  const auto grid = [](Routine routine, const char* name, Index a, Index b, bool nugget) {
    race_evaluation(routine, name, text(a, " x ", b, nugget ? " with a nugget" : ""),
                    [=] { return problem_of({a, b}, 1, nugget); });
  };
  const auto scattered = [](Routine routine, const char* name) {
    race_evaluation(routine, name, "120 points in 8 dimensions",
                    [] { return problem_of({120}, 8, false); });
  };

  const char* name = "Cholesky and triangular solves";
  for (auto [a, b] : {std::pair{5, 5}, {19, 9}, {100, 100}, {1000, 1000}})
    grid(Routine::cholesky, name, a, b, false);
  scattered(Routine::cholesky, name);

  name = "Eigenvectors";
  for (Index n : {10, 100, 1000}) {
    const Matrix a = correlations(n);
    race(Routine::eigenvectors, name, text("order ", n), [&] {
      Matrix vectors = a;
      eigen_decompose(vectors);
    });
  }
  for (auto [a, b] : {std::pair{19, 9}, {100, 100}, {500, 500}})
    grid(Routine::eigenvectors, name, a, b, true);

  name = "exp and log";
  Vector in = Vector::LinSpaced(1024, 0.01, 30), out(in.size());
  race(Routine::elementary, name, "1,024 of exp", [&] {
    for (Index i = 0; i < in.size(); i += kLanes) store(&out[i], decay(load(&in[i])));
  });
  race(Routine::elementary, name, "1,024 of log", [&] {
    for (Index i = 0; i < in.size(); i += kLanes) store(&out[i], logarithm(load(&in[i])));
  });
  for (auto [a, b] : {std::pair{5, 5}, {19, 9}}) grid(Routine::elementary, name, a, b, false);
  race_evaluation(Routine::elementary, name, "19 x 9, rational quadratic",
                  [] { return problem_of({19, 9}, 1, false, {Family::rational_quadratic, 1.0}); });
  scattered(Routine::elementary, name);
  const Problem runs = problem_of({120}, 8, false);
  const Correlation& factor = runs.design->factors[0];
  const Vector u = Vector::Zero(8);
  race(Routine::elementary, name, "their correlations with 120 new points",
       [&] { factor.matrix(u.data()); });
}
