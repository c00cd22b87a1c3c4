#include "linalg/dense.hpp"

#include <numeric>

#include "support/session.hpp"

namespace krongp {
namespace {

// A block's side fills the L2 cache, or in a thin product makes this many multiplications. It is a
// multiple of the register tile of every instruction set.
constexpr Index kBlockSide = 384, kBlockWork = 1 << 22, kTileSide = 24;
// Multiplications of a mode product in one task: under a millisecond.
constexpr Index kTaskWork = 1 << 20;

void multiply_block(const MatrixIn& a, const MatrixIn& b, MatrixOut out, Transposed which) {
  if (out.size() == 0) return;
  if (which == Transposed::left) {
    out.noalias() = a.transpose() * b;
  } else if (which == Transposed::right) {
    out.noalias() = a * b.transpose();
  } else {
    out.noalias() = a * b;
  }
}

}  // namespace

void multiply(const MatrixIn& a, const MatrixIn& b, MatrixOut out, Transposed which) {
  const bool left = which == Transposed::left, right = which == Transposed::right;
  const Index rows = out.rows(), columns = out.cols(), depth = left ? a.rows() : a.cols();
  if (double(out.size()) * double(depth) < 2 * kParallelFlops) {
    return multiply_block(a, b, out, which);
  }
  // The blocks depend on the shapes alone, so the rounding is the same on any number of threads.
  const auto block = [&](Index length, Index other) {
    const Index most = std::max(kBlockSide, kBlockWork / (depth * std::min(other, kBlockSide)));
    const Index pieces = (length + most - 1) / most;
    return round_up((length + pieces - 1) / pieces, kTileSide);
  };
  const Index height = block(rows, columns), width = block(columns, rows);
  const Index across = (columns + width - 1) / width;
  parallel_for((rows + height - 1) / height * across, true, [&](Index piece, int) {
    checkpoint();
    const Index i = piece / across * height, h = std::min(height, rows - i);
    const Index j = piece % across * width, w = std::min(width, columns - j);
    multiply_block(left ? a.block(0, i, depth, h) : a.block(i, 0, h, depth),
                   right ? b.block(j, 0, w, depth) : b.block(0, j, depth, w), out.block(i, j, h, w),
                   which);
  });
}

Matrix product(const MatrixIn& a, const MatrixIn& b, Transposed which) {
  Matrix out(which == Transposed::left ? a.cols() : a.rows(),
             which == Transposed::right ? b.rows() : b.cols());
  multiply(a, b, out, which);
  return out;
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

std::vector<Matrix> transposed(const std::vector<Matrix>& matrices) {
  std::vector<Matrix> result;
  for (const Matrix& a : matrices) result.emplace_back(a.transpose());
  return result;
}

std::vector<Matrix> squared(std::vector<Matrix> matrices) {
  for (Matrix& matrix : matrices) matrix = matrix.cwiseAbs2();
  return matrices;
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
