#include "linalg/dense.hpp"

#include <numeric>

#include "linalg/gemm.hpp"
#include "linalg/simd.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Multiplications of a mode product in one task: under a millisecond.
constexpr Index kTaskWork = 1 << 20;

}  // namespace

void multiply(const MatrixIn& a, const MatrixIn& b, MatrixOut out, Transposed which) {
  const bool left = which == Transposed::left, right = which == Transposed::right;
  gemm({a.data(), a.outerStride(), left}, {b.data(), b.outerStride(), right}, out.rows(),
       left ? a.rows() : a.cols(), out.cols(), out.data(), out.outerStride());
}

Matrix product(const MatrixIn& a, const MatrixIn& b, Transposed which) {
  Matrix out(which == Transposed::left ? a.cols() : a.rows(),
             which == Transposed::right ? b.rows() : b.cols());
  multiply(a, b, out, which);
  return out;
}

void subtract_product(const MatrixIn& a, const MatrixIn& b, MatrixOut out) {
  const Index n = out.cols(), step = std::max<Index>(kRows, kTaskWork / 32 / std::max<Index>(n, 1));
  for (Index top = 0; a.cols() > 0 && top < out.rows(); top += step) {
    if (top > 0) checkpoint();
    const Matrix part = product(a.middleRows(top, std::min(step, out.rows() - top)), b);
    for (Index i = 0; i < part.rows(); ++i)
      add_scaled(-1, part.data() + i * n, &out(top + i, 0), n);
  }
}

Matrix regress_rows(const Matrix& basis, const Matrix& root, MatrixOut rows) {
  const Index q = basis.rows();
  Matrix coefficients = Matrix::Zero(rows.rows(), q);
  if (q == 0) return coefficients;
  for (Index j = 0; q < kRows && j < rows.rows(); ++j)
    orthogonalize(basis.data(), q, rows.cols(), &rows(j, 0), &coefficients(j, 0), 1);
  for (int pass = 0; q >= kRows && pass < 2; ++pass) {
    const Matrix shares = product(rows, basis, Transposed::right);
    subtract_product(shares, basis, rows);
    coefficients += shares;
  }
  for (Index j = 0; j < rows.rows(); ++j) solve_upper(root.data(), q, &coefficients(j, 0));
  return coefficients;
}

Vector row_squares(const MatrixIn& a) {
  Vector sums(a.rows());
  for (Index i = 0; i < a.rows(); ++i) sums[i] = dot(a.row(i).data(), a.row(i).data(), a.cols());
  return sums;
}

void mode_product(const MatrixIn& a, const double* in, const AxisView& axis, double* out) {
  const Index rows = a.rows(), columns = a.cols(), inner = axis.inner;
  if (inner == 1) {
    return multiply(as_matrix(in, axis.outer, columns), a, as_matrix(out, axis.outer, rows),
                    Transposed::right);
  }
  const Index slab = std::max<Index>(1, rows * columns * inner);
  const Index group = std::max<Index>(1, kTaskWork / slab);
  const Index groups = (axis.outer + group - 1) / group;
  parallel_for(groups, groups > 3, [&](Index g, int) {
    if (g % 4 == 3) checkpoint();
    for (Index o = g * group; o < std::min(axis.outer, (g + 1) * group); ++o) {
      multiply(a, as_matrix(in + o * columns * inner, columns, inner),
               as_matrix(out + o * rows * inner, rows, inner));
    }
  });
}

void kronecker_apply(const std::vector<Matrix>& matrices, const double* tensor, double* out) {
  Shape shape, order(matrices.size());
  for (const Matrix& a : matrices) shape.push_back(a.cols());
  // Axes that shrink go first: this order takes the fewest flops and the least room.
  const auto growth = [&](Index k) {
    return 1 / double(matrices[k].cols()) - 1 / double(matrices[k].rows());
  };
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return growth(a) < growth(b); });
  Vector current, next;
  for (Index k : order) {
    const AxisView axis(shape, k);
    shape[k] = matrices[k].rows();
    if (k == order.back()) return mode_product(matrices[k], tensor, axis, out);
    next.resize(axis.fibres() * shape[k]);
    mode_product(matrices[k], tensor, axis, next.data());
    current.swap(next);
    tensor = current.data();
  }
}

Vector kronecker_apply(const std::vector<Matrix>& matrices, const double* tensor) {
  Index size = 1;
  for (const Matrix& a : matrices) size *= a.rows();
  Vector out(size);
  kronecker_apply(matrices, tensor, out.data());
  return out;
}

Vector kronecker(const std::vector<Vector>& vectors) {
  Vector result = Vector::Ones(1);
  for (const Vector& v : vectors) {
    Vector longer(result.size() * v.size());
    for (Index i = 0; i < result.size(); ++i)
      longer.segment(i * v.size(), v.size()) = result[i] * v;
    result.swap(longer);
  }
  return result;
}

Index prepend_factor(const double* first, Index count, double* values, Index length) {
  for (Index i = count - 1; i >= 0; --i) {
    const double scale = first[i];
    double* to = values + i * length;
    Index j = 0;
    for (; j + kLanes <= length; j += kLanes) store(to + j, scale * load(values + j));
    store_first(to + j, scale * load_first(values + j, length - j), length - j);
  }
  return count * length;
}

void unfold(const double* values, const AxisView& axis, double* rows) {
  const Index slab = axis.size * axis.inner;
  if (axis.inner == 1) return void(std::copy_n(values, axis.outer * slab, rows));
  for (Index o = 0; o < axis.outer; ++o)
    transpose(values + o * slab, axis.inner, rows + o * slab, axis.size, axis.size, axis.inner);
}

void scale_fibres(const double* weights, const AxisView& axis, double* values) {
  for (Index o = 0; o < axis.outer; ++o, weights += axis.inner) {
    if (axis.inner == 1) {
      as_vector(values, axis.size) *= *weights;
      values += axis.size;
      continue;
    }
    for (Index a = 0; a < axis.size; ++a, values += axis.inner)
      as_vector(values, axis.inner).array() *= as_vector(weights, axis.inner).array();
  }
}

std::vector<Matrix> transposed(const std::vector<Matrix>& matrices) {
  std::vector<Matrix> result;
  for (const Matrix& a : matrices) result.emplace_back(a.transpose());
  return result;
}

std::vector<Matrix> squared(std::vector<Matrix> matrices) {
  for (Matrix& matrix : matrices) matrix = matrix.cwiseAbs2();
  return matrices;
}

Vector standard_normals(Index count, Random& random) {
  Vector values(count);
  for (Index i = 0; i < count; ++i) {
    if (i % 65536 == 65535) checkpoint();
    values[i] = random.normal();
  }
  return values;
}

Matrix invert_upper(const Matrix& root) {
  Matrix inverse = Matrix::Identity(root.rows(), root.rows());
  for (Index i = 0; i < root.rows(); ++i) {
    if (i % 64 == 63) checkpoint();
    solve_lower(root.data(), root.rows(), &inverse(i, 0));
  }
  return inverse;
}

}  // namespace krongp
