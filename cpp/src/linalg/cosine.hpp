// The orthonormal cosine transform (DCT-II) along one axis of a tensor, in n log n flops a fibre.
#pragma once

#include <complex>
#include <memory>

#include "linalg/dense.hpp"

namespace krongp {

class Fourier;
struct ComplexLanes;

// Frequency p has the vector c_p cos(pi p (i + 1/2) / n) over the sorted levels i. Immutable.
class CosineTransform {
 public:
  // Sorted level i lies at levels[i] along the axis, and frequency p at places[p], or else at p.
  explicit CosineTransform(const Shape& levels, Shape places = {});
  ~CosineTransform();

  Index size() const { return Index(places_.size()); }

  // `out` may be `in`.
  void forward(const double* in, const AxisView& axis, double* out) const;
  void inverse(const double* in, const AxisView& axis, double* out) const;

 private:
  using Step = ComplexLanes* (CosineTransform::*)(ComplexLanes*, ComplexLanes*) const;
  void in_strips(Step step, const double* in, const AxisView& axis, double* out) const;
  ComplexLanes* forward_strip(ComplexLanes* data, ComplexLanes* spare) const;
  ComplexLanes* inverse_strip(ComplexLanes* data, ComplexLanes* spare) const;

  std::unique_ptr<const Fourier> fourier_;
  Shape folded_;  // the even levels ascending, and then the odd ones descending
  Shape places_;
  std::vector<std::complex<double>> shifts_;  // c_p exp(-i pi p / 2n) / 2
};

// The matrix that has a row of `spectra` as its eigenvalues is t(|i - j|) + t(i + j + 1), where
// t(2n - k) = t(k). Returns t from 0 to n for each row. `transform` keeps both levels and
// frequencies in order.
Matrix lag_tables(const CosineTransform& transform, const MatrixIn& spectra);

// 0, 1, ..., count - 1.
Shape in_order(Index count);

}  // namespace krongp
