// Times the core's own numerical routines beside Eigen's, alone and within an evaluation.
//
// bench/eigen.py compiles this with the core as one unit. Each routine is first included under
// another name, so that the core then calls a switch between the two.
#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <chrono>
#include <cstdio>

enum class Routine { none, cholesky, eigenvectors, product, cosines, elementary };
static Routine from_eigen = Routine::none;

#define decay own_decay
#define logarithm own_logarithm
#include "linalg/elementary.hpp"
#undef decay
#undef logarithm
#define gemm own_gemm
#include "linalg/gemm.cpp"
#undef gemm
#define SymmetricEigen OwnEigen
#define eigen_decompose own_eigen_decompose
#include "linalg/eigenvectors.cpp"
#undef eigen_decompose
#undef SymmetricEigen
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

std::unique_ptr<const FactorSolver> choose_solver(const Correlation& correlation, Solver wanted,
                                                  double series) {
  if (from_eigen != Routine::cholesky) return own_choose_solver(correlation, wanted, series);
  return std::make_unique<EigenSolver>(correlation);
}

void gemm(Operand a, Operand b, Index rows, Index depth, Index columns, double* out, Index stride,
          Entries wanted = Entries::all) {
  if (from_eigen != Routine::product)
    return own_gemm(a, b, rows, depth, columns, out, stride, wanted);
  using Strided = Eigen::Map<const Matrix, 0, Eigen::OuterStride<>>;
  const auto with = [](Operand m, Index r, Index c, const auto& use) {
    m.transposed ? use(Strided(m.data, c, r, m.stride).transpose())
                 : use(Strided(m.data, r, c, m.stride));
  };
  Eigen::Map<Matrix, 0, Eigen::OuterStride<>> to(out, rows, columns, stride);
  with(a, rows, depth, [&](const auto& left) {
    with(b, depth, columns, [&](const auto& right) {
      if (wanted == Entries::upper) {
        to.triangularView<Eigen::Upper>() = left * right;
      } else {
        to.noalias() = left * right;
      }
    });
  });
}

class SymmetricEigen {
 public:
  MatrixOut prepare(Index n) {
    if (from_eigen != Routine::eigenvectors) return own_.prepare(n);
    matrix_.resize(n, n);
    return matrix_;
  }
  void solve(double* values, double* vectors) {
    if (from_eigen != Routine::eigenvectors) return own_.solve(values, vectors);
    const Index n = matrix_.rows();
    theirs_.compute(Eigen::Map<const Eigen::MatrixXd>(matrix_.data(), n, n));
    as_vector(values, n) = theirs_.eigenvalues();
    as_matrix(vectors, n, n) = theirs_.eigenvectors().transpose();
  }

 private:
  OwnEigen own_;
  Matrix matrix_;
  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> theirs_;
};

Vector eigen_decompose(Matrix& a) { return own_eigen_decompose(a); }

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
                     const std::function<Problem()>& make, bool with_prior = true) {
  from_eigen = Routine::none;
  Density own(make());
  from_eigen = routine;
  Density theirs(make());
  State state(own.problem);
  state.u.setConstant(2);
  const auto evaluate = [&] {
    if (!(from_eigen == routine ? theirs : own).evaluate(state, with_prior, true))
      throw NumericalError("the evaluation failed");
    return state.log_density();
  };
  const double expected = evaluate();
  from_eigen = Routine::none;
  if (!(std::abs(evaluate() - expected) < 1e-6 * std::abs(expected)))
    throw NumericalError("the two sides disagree on " + task);
  race(routine, name, task, [&] {
    state.u.array() += 1e-9;
    evaluate();
  });
}

// Along both axes of a square. Eigen's core has no Fourier transform, so it takes two products.
void race_cosines(Index n) {
  const CosineTransform transform(in_order(n));
  const Matrix in = Matrix::Random(n, n);
  Matrix basis(n, n), half(n, n), own(n, n), theirs(n, n);
  for (Index p = 0; p < n; ++p) {
    for (Index i = 0; i < n; ++i)
      basis(p, i) = std::sqrt((p > 0 ? 2.0 : 1.0) / n) * std::cos(M_PI * p * (i + 0.5) / n);
  }
  race(Routine::cosines, "Cosine transform", text(n, " x ", n), [&] {
    if (from_eigen == Routine::cosines) {
      half.noalias() = basis * in, theirs.noalias() = half * basis.transpose();
      return;
    }
    transform.forward(in.data(), AxisView({n, n}, 0), own.data());
    transform.forward(own.data(), AxisView({n, n}, 1), own.data());
  });
  if (!own.isApprox(theirs, 1e-10)) throw NumericalError("the two cosine transforms disagree");
}

int main() {
  const Control control{1, {}};
  Session session(control);
  const auto grid = [](Routine routine, const char* name, Index a, Index b, bool nugget) {
    race_evaluation(routine, name, text(a, " x ", b, nugget ? " with a nugget" : ""),
                    [=] { return problem_of({a, b}, 1, nugget); });
  };

  const char* name = "Cholesky and triangular solves";
  for (auto [a, b] : {std::pair{5, 5}, {19, 9}, {100, 100}, {1000, 1000}})
    grid(Routine::cholesky, name, a, b, false);
  race_evaluation(Routine::cholesky, name, "120 points in 8 dimensions",
                  [] { return problem_of({120}, 8, false); });

  name = "Eigenvectors";
  for (auto [a, b] : {std::pair{19, 9}, {100, 100}, {500, 500}})
    grid(Routine::eigenvectors, name, a, b, true);

  name = "Matrix product";
  for (auto [a, b] : {std::pair{19, 9}, {100, 100}, {500, 500}})
    grid(Routine::product, name, a, b, true);
  race_evaluation(Routine::product, name, "32 x 32 x 32 with a nugget",
                  [] { return problem_of({32, 32, 32}, 1, true); });

  for (Index n : {100, 307, 1000}) race_cosines(n);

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
  race_evaluation(
      Routine::elementary, name, "120 points in 8 dimensions, the likelihood under Matern 5/2",
      [] { return problem_of({120}, 8, false, {Family::matern, 2.5}); }, false);
}
