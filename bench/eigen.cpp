// Times the core's own numerical routines beside Eigen's, alone and within an evaluation.
//
// bench/eigen.py compiles this with the core as one unit. Each routine is first included under
// another name, so that the core then calls a switch between the two.
#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <chrono>
#include <cstdio>

enum class Routine { none, eigenvectors, product, small_solves, elementary };
static Routine from_eigen = Routine::none;

#define factor_upper own_factor_upper
#define solve_upper own_solve_upper
#define solve_lower own_solve_lower
#define dot own_dot
#define add_scaled own_add_scaled
#define apply_along own_apply_along
#define orthogonalize own_orthogonalize
#define orthonormalize own_orthonormalize
#include "linalg/small.hpp"
#undef factor_upper
#undef solve_upper
#undef solve_lower
#undef dot
#undef add_scaled
#undef apply_along
#undef orthogonalize
#undef orthonormalize

namespace krongp {

using Rows = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using In = Eigen::Map<const Eigen::VectorXd>;
using Out = Eigen::Map<Eigen::VectorXd>;
inline bool own_small() { return from_eigen != Routine::small_solves; }

inline double dot(const double* a, const double* b, Index n) {
  return own_small() ? own_dot(a, b, n) : In(a, n).dot(In(b, n));
}
inline void add_scaled(double a, const double* x, double* y, Index n) {
  if (own_small()) return own_add_scaled(a, x, y, n);
  Out(y, n) += a * In(x, n);
}
inline void apply_along(const double* matrix, Index rows, Index columns, const double* in,
                        Index outer, Index inner, double* out) {
  if (own_small()) return own_apply_along(matrix, rows, columns, in, outer, inner, out);
  const Eigen::Map<const Rows> a(matrix, rows, columns);
  for (Index o = 0; o < outer; ++o, in += columns * inner, out += rows * inner)
    Eigen::Map<Rows>(out, rows, inner).noalias() = a * Eigen::Map<const Rows>(in, columns, inner);
}
inline void orthogonalize(const double* rows, Index count, Index length, double* vector,
                          double* shares, Index stride) {
  if (own_small()) return own_orthogonalize(rows, count, length, vector, shares, stride);
  for (Index j = 0; j < 2 * count; ++j) {
    const In row(rows + j % count * length, length);
    const double share = row.dot(Out(vector, length));
    Out(vector, length) -= share * row;
    shares[j % count * stride] += share;
  }
}
inline void orthonormalize(double* rows, Index count, Index length, double* root) {
  if (own_small()) return own_orthonormalize(rows, count, length, root);
  Out(root, count * count).setZero();
  for (Index i = 0; i < count; ++i) {
    Out row(rows + i * length, length);
    orthogonalize(rows, i, length, row.data(), root + i, count);
    row *= 1 / (root[i * count + i] = row.norm());
  }
}
inline bool factor_upper(double* a, Index n) {
  if (own_small()) return own_factor_upper(a, n);
  Eigen::Map<Eigen::MatrixXd> lower(a, n, n);
  const bool positive = Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>>(lower).info() == Eigen::Success;
  lower.triangularView<Eigen::StrictlyUpper>().setZero();
  return positive;
}
inline void solve_upper(const double* root, Index n, double* x) {
  if (own_small()) return own_solve_upper(root, n, x);
  Eigen::Map<const Rows>(root, n, n).triangularView<Eigen::Upper>().solveInPlace(Out(x, n));
}
inline void solve_lower(const double* root, Index n, double* x) {
  if (own_small()) return own_solve_lower(root, n, x);
  Eigen::Map<const Eigen::MatrixXd>(root, n, n)
      .triangularView<Eigen::Lower>()
      .solveInPlace(Out(x, n));
}

}  // namespace krongp

#define decay own_decay
#define logarithm own_logarithm
#include "linalg/elementary.hpp"
#undef decay
#undef logarithm
#define gemm own_gemm
#include "linalg/gemm.cpp"
#undef gemm
#define eigen_decompose own_eigen_decompose
#include "linalg/eigenvectors.cpp"
#undef eigen_decompose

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

void gemm(Operand a, Operand b, Index rows, Index depth, Index columns, double* out, Index stride) {
  if (from_eigen != Routine::product) return own_gemm(a, b, rows, depth, columns, out, stride);
  using Strided = Eigen::Map<const Rows, 0, Eigen::OuterStride<>>;
  const auto map = [](Operand m, Index r, Index c) {
    return Strided(m.data, m.transposed ? c : r, m.transposed ? r : c, m.stride);
  };
  Eigen::Map<Rows, 0, Eigen::OuterStride<>> to(out, rows, columns, stride);
  const Strided left = map(a, rows, depth), right = map(b, depth, columns);
  if (a.transposed) {
    to.noalias() = left.transpose() * right;
  } else if (b.transposed) {
    to.noalias() = left * right.transpose();
  } else {
    to.noalias() = left * right;
  }
}

Vector eigen_decompose(Matrix& a) {
  if (from_eigen != Routine::eigenvectors) return own_eigen_decompose(a);
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(a);
  a = solver.eigenvectors().transpose();
  return solver.eigenvalues();
}

}  // namespace krongp

#include "core.hpp"  // Generated: the rest of the core, as far as prediction.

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

Problem problem_of(const Shape& shape, Index columns, bool nugget, Index holes = 0) {
  Random random(1);
  std::vector<Factor> factors;
  Index cells = 1;
  for (Index levels : shape) {
    Factor& factor = factors.emplace_back(Factor{{}, std::size_t(columns)});
    for (Index i = 0; i < levels * columns; ++i)
      factor.points.push_back(columns > 1 ? random.uniform()
                                          : (i + 0.5 * random.uniform()) / levels);
    cells *= levels;
  }
  std::vector<double> y(cells);
  for (double& value : y) value = random.normal();
  for (Index i = 0; i < holes; ++i) y[i * (cells / holes - 1)] = NAN;
  ModelOptions options;
  options.estimate_nugget = nugget;
  return Problem(factors, y, options);
}

void race_evaluation(Routine routine, const char* name, const std::string& task,
                     const Problem& problem) {
  Density density(problem);
  State state(problem);
  state.u.setConstant(0.5);
  race(routine, name, "evaluating " + task, [&] {
    state.u.array() += 1e-9;
    if (!density.posterior(state)) throw NumericalError("the evaluation failed");
  });
}

Matrix correlations(Index n) {
  return Matrix::NullaryExpr(
      n, n, [n](Index i, Index j) { return std::exp(-3.0 * std::abs(i - j) / n); });
}

int main() {
  const Control control{1, {}};
  Session session(control);
  const Problem tiny = problem_of({5, 5}, 1, false), small = problem_of({19, 9}, 1, false);
  const Problem noisy_small = problem_of({19, 9}, 1, true), noisy = problem_of({100, 100}, 1, true);
  const Problem noisy_large = problem_of({500, 500}, 1, true),
                cube = problem_of({32, 32, 32}, 1, true);
  const Problem scattered = problem_of({120}, 8, false),
                holed = problem_of({100, 100}, 1, false, 200);

  const char* name = "Eigenvectors";
  for (Index n : {10, 100, 1000}) {
    const Matrix a = correlations(n);
    race(Routine::eigenvectors, name, text("order ", n), [&] {
      Matrix vectors = a;
      eigen_decompose(vectors);
    });
  }
  race_evaluation(Routine::eigenvectors, name, "19 x 9 with a nugget", noisy_small);
  race_evaluation(Routine::eigenvectors, name, "100 x 100 with a nugget", noisy);
  race_evaluation(Routine::eigenvectors, name, "500 x 500 with a nugget", noisy_large);

  name = "Matrix product";
  for (Index n : {10, 32, 100, 1000}) {
    const Matrix a = correlations(n);
    Matrix out(n, n);
    race(Routine::product, name, text("order ", n), [&] { multiply(a, a, out); });
  }
  race_evaluation(Routine::product, name, "19 x 9 with a nugget", noisy_small);
  race_evaluation(Routine::product, name, "100 x 100 with a nugget", noisy);
  race_evaluation(Routine::product, name, "32 x 32 x 32 with a nugget", cube);
  race_evaluation(Routine::product, name, "100 x 100 with 200 cells missing", holed);

  name = "Small solves and products";
  for (Index n : {2, 8}) {
    const Matrix a = correlations(n);
    Matrix root(n, n);
    Vector x(n);
    race(Routine::small_solves, name, text("factoring and solving, order ", n), [&] {
      root = a;
      x.setOnes();
      factor_upper(root.data(), n);
      solve_lower(root.data(), n, x.data());
      solve_upper(root.data(), n, x.data());
    });
  }
  race_evaluation(Routine::small_solves, name, "5 x 5", tiny);
  race_evaluation(Routine::small_solves, name, "19 x 9", small);

  name = "exp and log";
  Vector in = Vector::LinSpaced(1024, 0.01, 30), out(in.size());
  race(Routine::elementary, name, "1,024 of exp", [&] {
    for (Index i = 0; i < in.size(); i += kLanes) store(&out[i], decay(load(&in[i])));
  });
  race(Routine::elementary, name, "1,024 of log", [&] {
    for (Index i = 0; i < in.size(); i += kLanes) store(&out[i], logarithm(load(&in[i])));
  });
  race_evaluation(Routine::elementary, name, "5 x 5", tiny);
  race_evaluation(Routine::elementary, name, "19 x 9", small);
  race_evaluation(Routine::elementary, name, "120 points in 8 dimensions", scattered);
}
