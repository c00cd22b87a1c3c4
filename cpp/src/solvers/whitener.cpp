#include "solvers/whitener.hpp"

namespace krongp {
namespace {

class MatrixWhitener : public Whitener {
 public:
  MatrixWhitener(Matrix w, std::vector<Matrix> slopes)
      : w_(std::move(w)), adjoint_(w_.transpose()), slopes_(std::move(slopes)) {}

  void whiten(const double* in, const AxisView& axis, double* out) const override {
    apply(w_, adjoint_, in, axis, out);
  }
  void adjoint(const double* in, const AxisView& axis, double* out) const override {
    apply(adjoint_, w_, in, axis, out);
  }
  void slope(Index i, const double* in, const AxisView& axis, double* out) const override {
    apply(slopes_[i], slopes_[i], in, axis, out);
  }

  Matrix columns(const Shape& levels) const override {
    Matrix out(levels.size(), w_.rows());
    for (Index i = 0; i < out.rows(); ++i) out.row(i) = adjoint_.row(levels[i]);
    return out;
  }
  Vector inverse_diagonal() const override { return adjoint_.rowwise().squaredNorm(); }

 private:
  // Along the last axis the transpose is the matrix that needs no repacking.
  static void apply(const Matrix& a, const Matrix& transpose, const double* in,
                    const AxisView& axis, double* out) {
    if (axis.inner > 1) return mode_product(a, in, axis, out);
    multiply(as_matrix(in, axis.outer, axis.size), transpose,
             as_matrix(out, axis.outer, axis.size));
  }

  Matrix w_, adjoint_;
  std::vector<Matrix> slopes_;
};

class IdentityWhitener : public Whitener {
 public:
  explicit IdentityWhitener(Index size) : size_(size) {}

  void whiten(const double* in, const AxisView& axis, double* out) const override {
    std::copy_n(in, axis.fibres() * size_, out);
  }
  void adjoint(const double* in, const AxisView& axis, double* out) const override {
    whiten(in, axis, out);
  }
  void slope(Index, const double*, const AxisView& axis, double* out) const override {
    std::fill_n(out, axis.fibres() * size_, 0.0);
  }

  Matrix columns(const Shape& levels) const override {
    Matrix out = Matrix::Zero(levels.size(), size_);
    for (Index i = 0; i < out.rows(); ++i) out(i, levels[i]) = 1;
    return out;
  }
  Vector inverse_diagonal() const override { return Vector::Ones(size_); }

 private:
  Index size_;
};

class CosineWhitener : public IdentityWhitener {
 public:
  explicit CosineWhitener(const CosineTransform& transform)
      : IdentityWhitener(transform.size()), transform_(transform) {}

  void whiten(const double* in, const AxisView& axis, double* out) const override {
    transform_.forward(in, axis, out);
  }
  void adjoint(const double* in, const AxisView& axis, double* out) const override {
    transform_.inverse(in, axis, out);
  }
  Matrix columns(const Shape& levels) const override {
    return whitened_rows(IdentityWhitener::columns(levels));
  }

 private:
  const CosineTransform& transform_;
};

}  // namespace

std::unique_ptr<const Whitener> cosine_whitener(const CosineTransform& transform) {
  return std::make_unique<CosineWhitener>(transform);
}

std::unique_ptr<const Whitener> identity_whitener(Index size) {
  return std::make_unique<IdentityWhitener>(size);
}

Matrix Whitener::whitened_rows(const Matrix& rows) const {
  Matrix out(rows.rows(), rows.cols());
  whiten(rows.data(), AxisView({rows.rows(), rows.cols()}, 1), out.data());
  return out;
}

Matrix Whitener::slope_rows(Index i, const Matrix& rows) const {
  Matrix out(rows.rows(), rows.cols());
  slope(i, rows.data(), AxisView({rows.rows(), rows.cols()}, 1), out.data());
  return out;
}

std::unique_ptr<const Whitener> matrix_whitener(Matrix w, std::vector<Matrix> slopes) {
  return std::make_unique<MatrixWhitener>(std::move(w), std::move(slopes));
}

}  // namespace krongp
