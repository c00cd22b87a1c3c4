// Dense matrices and tensors. Large products run on the session's threads and can be interrupted.
#pragma once

#include <Eigen/Core>
#include <vector>

#include "linalg/small.hpp"
#include "support/random.hpp"

namespace krongp {

using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using MatrixIn = Eigen::Ref<const Matrix>;
using MatrixOut = Eigen::Ref<Matrix>;
using Shape = std::vector<Index>;

inline Eigen::Map<const Matrix> as_matrix(const double* data, Index rows, Index columns) {
  return {data, rows, columns};
}
inline Eigen::Map<Matrix> as_matrix(double* data, Index rows, Index columns) {
  return {data, rows, columns};
}

inline View view_of(const Vector& values) { return {values.data(), std::size_t(values.size())}; }

// All indices below `count`, or `most` of them, ascending: one from each of as many equal runs, at
// places that no period in the data can follow.
inline Shape spread_indices(Index count, Index most) {
  constexpr double kGolden = 0.6180339887498949;
  Shape some(std::min(count, most));
  for (Index i = 0, size = Index(some.size()); i < size; ++i) {
    const Index first = i * count / size, last = (i + 1) * count / size;
    some[i] = first + Index(std::fmod(0.5 + kGolden * double(i), 1) * double(last - first));
  }
  return some;
}

// A tensor seen from one axis, as (outer, size, inner).
struct AxisView {
  AxisView(const Shape& shape, Index axis) : size(shape[axis]) {
    for (Index k = 0; k < Index(shape.size()); ++k) {
      if (k != axis) (k < axis ? outer : inner) *= shape[k];
    }
  }
  Index fibres() const { return outer * inner; }
  // The flat position of a fibre's element at `level`.
  Index at(Index fibre, Index level) const {
    return (fibre / inner * size + level) * inner + fibre % inner;
  }

  Index outer = 1, size, inner = 1;
};

enum class Transposed { neither, left, right };

// out = a b, with one side transposed if `which` says so.
void multiply(const MatrixIn& a, const MatrixIn& b, MatrixOut out,
              Transposed which = Transposed::neither);
Matrix product(const MatrixIn& a, const MatrixIn& b, Transposed which = Transposed::neither);

// out -= a b.
void subtract_product(const MatrixIn& a, const MatrixIn& b, MatrixOut out);

// Removes from each of `rows` its part along the orthonormal rows of `basis`, twice over, and
// returns its coefficients on root' basis.
Matrix regress_rows(const Matrix& basis, const Matrix& root, MatrixOut rows);

// The sum of the squares in each row.
Vector row_squares(const MatrixIn& a);

// Applies `a` along one axis of `in`.
void mode_product(const MatrixIn& a, const double* in, const AxisView& axis, double* out);

// (A_1 x ... x A_r) tensor, where `tensor` has the matrices' column counts as its shape.
Vector kronecker_apply(const std::vector<Matrix>& matrices, const double* tensor);
void kronecker_apply(const std::vector<Matrix>& matrices, const double* tensor, double* out);

// v_1 x ... x v_r.
Vector kronecker(const std::vector<Vector>& vectors);

// Turns the `length` numbers of `values` into first x values, in place; returns their new number.
Index prepend_factor(const double* first, Index count, double* values, Index length);

// Sets the (fibres, size) `rows` to the fibres along an axis of `values`.
void unfold(const double* values, const AxisView& axis, double* rows);

// Multiplies each fibre along an axis of `values` by its weight.
void scale_fibres(const double* weights, const AxisView& axis, double* values);

std::vector<Matrix> transposed(const std::vector<Matrix>& matrices);
std::vector<Matrix> squared(std::vector<Matrix> matrices);  // entry by entry

Vector standard_normals(Index count, Random& random);

// R^-1 for a small upper triangular R.
Matrix invert_upper(const Matrix& root);

}  // namespace krongp
