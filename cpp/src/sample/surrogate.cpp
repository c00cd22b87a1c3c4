#include "sample/surrogate.hpp"

#include "linalg/symmetric.hpp"

namespace krongp {
namespace {

// Each ridge is the variance that a fit leaves, about 0.1, over that of a coefficient.
constexpr double kLinearRidge = 0.01, kCurvedRidge = 0.5, kPairedRidge = 10;
// Beyond this many parameters there are more pairs than a warm-up has draws.
constexpr Index kMostPaired = 48;

double bounded(double x) { return Warp::kKnee * x / Warp::radius(x); }

}  // namespace

Surrogate Surrogate::fitted(const Matrix& points, const Vector& values) {
  const Index size = points.cols(), pairs = size <= kMostPaired ? size * (size + 1) / 2 : 0;
  const Index terms = 3 * size + pairs;
  Surrogate out(size);
  if (points.rows() < 2) return out;
  Matrix table(points.rows(), terms + 1);  // each point's terms, and then its value
  for (Index row = 0; row < points.rows(); ++row) {
    double *entry = &table(row, 0), *t = entry + 2 * size, *pair = t + size;
    for (Index i = 0; i < size; ++i) {
      const double x = entry[i] = points(row, i);
      entry[size + i] = Warp::radius(x), t[i] = bounded(x);
      for (Index j = 0; pairs > 0 && j <= i; ++j) *pair++ = t[i] * t[j];
    }
    entry[terms] = values[row];
  }
  const Matrix means = table.colwise().mean();
  for (Index row = 0; row < points.rows(); ++row) table.row(row) -= means;
  Matrix sums = product(table, table, Transposed::left);
  for (Index i = 0; i < terms; ++i)
    sums(i, i) += i < size ? kLinearRidge : i < 3 * size ? kCurvedRidge : kPairedRidge;
  DenseCholesky root;
  if (!root.factor(sums.topLeftCorner(terms, terms))) return out;
  const Matrix solution = product(root.solve_transposed(&sums(terms, 0), 1), root.inverse());
  const double* coefficient = solution.data() + 3 * size;
  out.single = as_matrix(solution.data(), 3, size);
  for (Index i = 0; pairs > 0 && i < size; ++i) {
    for (Index j = 0; j <= i; ++j, ++coefficient)
      out.paired(i, j) += *coefficient, out.paired(j, i) += *coefficient;
  }
  return out;
}

double Surrogate::evaluate(const Vector& x, Vector& gradient, Vector& work) const {
  const Index size = x.size();
  for (Index i = 0; i < size; ++i) work[i] = bounded(x[i]);
  double value = 0;
  for (Index i = 0; i < size; ++i) {
    const double r = Warp::radius(x[i]), pull = dot(paired.data() + i * size, work.data(), size);
    value += single(0, i) * x[i] + single(1, i) * r + (single(2, i) + pull / 2) * work[i];
    gradient[i] += single(0, i) + single(1, i) * x[i] / r +
                   (single(2, i) + pull) * std::pow(Warp::kKnee / r, 3);
  }
  return value;
}

}  // namespace krongp
