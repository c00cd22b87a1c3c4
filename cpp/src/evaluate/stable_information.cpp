#include "evaluate/stable_information.hpp"

#include "evaluate/conditioned.hpp"
#include "evaluate/rounding.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A pass gains up to seven digits, so the third has none left to gain.
constexpr int kMaxPasses = 3;
// Added to the diagonal of a Gram matrix, as a share of it, so that rounding cannot leave it
// indefinite. The next pass makes up for it.
constexpr double kShift = 1e-13;
// Vectors are orthogonal enough when each keeps this share of its squared length.
constexpr double kIndependent = 1e-4;

// Symmetric matrices on the whitened grid, a row each: the identity, then each B_i. Each is a
// diagonal plus, for each factor, diag(sides) M diag(sides) with M along that factor.
//
// The entry at the leading eigenvector is held apart. At long ranges it is the one that does not
// cancel, and the projection all but removes it.
class Directions {
 public:
  Directions(const Conditioned& state, Index count, Information kind, Index repeats)
      : state_(state),
        covariance_(state.covariance),
        design_(covariance_.design),
        mean_columns_(kind == Information::restricted ? state.z.rows() : 0),
        diagonals_(count, design_.size) {
    diagonals_.row(0).setOnes();
    Index leading = 0;
    for (Index k = 0; k < design_.rank(); ++k) {
      const Index n = design_.shape[k];
      Index top = 0;
      covariance_.eigenvalues[k].maxCoeff(&top);
      leading = leading * n + top;
      couplings_.push_back(Matrix::Zero(count, n * n));
      pair_weights_.push_back(pair_weights(k));
    }
    for (Index i = 0; i < covariance_.parameters.size(); ++i) {
      diagonals_.row(i + 1) = covariance_.spectral_diagonal(i).transpose();
      if (i == covariance_.parameters.nugget()) continue;
      const Index k = covariance_.parameters[i].factor, n = design_.shape[k];
      auto coupling = as_matrix(&couplings_[k](i + 1, 0), n, n);
      coupling = covariance_.slopes[i];
      coupling.diagonal().setZero();
    }
    repeats_.setZero(count, 1);
    repeats_(0, 0) = std::sqrt(double(repeats));
    if (covariance_.parameters.has_nugget())
      repeats_(covariance_.parameters.nugget() + 1, 0) = repeats_(0, 0);
    corners_ = diagonals_.middleCols(leading, 1);
    diagonals_.col(leading).setZero();

    projected_leading_ = Vector::Unit(design_.size, leading);
    state.holes->remove(projected_leading_);
    Vector shares = Vector::Zero(mean_columns_);
    orthogonalize(state.z.data(), mean_columns_, design_.size, projected_leading_.data(),
                  shares.data(), 1);
  }

  // The projected matrices' inner products. Sets `sizes` to the terms that cancel in its diagonal.
  Matrix gram(Vector& sizes) const {
    Matrix sums = product(diagonals_, diagonals_, Transposed::right);
    for (Index k = 0; k < design_.rank(); ++k) {
      sums += product(Matrix(couplings_[k] * pair_weights_[k].asDiagonal()), couplings_[k],
                      Transposed::right);
    }
    const Matrix corners = projected_leading_.squaredNorm() * corners_;
    sums += product(corners, corners, Transposed::right) +
            product(repeats_, repeats_, Transposed::right);
    sizes = sums.diagonal();
    const Matrix overlaps = applied(projected_leading_) * projected_leading_;
    const Matrix mixed = product(overlaps, corners_, Transposed::right);
    sums += mixed + mixed.transpose();

    // <P A P, P B P> = <A, B> - 2 <A Z, B Z> + <Z'A Z, Z'B Z>, for P = I - Z Z'.
    const FactoredHoles& holes = state_.factored_holes();
    Matrix inside(sums.rows(), holes.size() + mean_columns_);
    for (Index c = 0; c < inside.cols(); ++c) {
      const Matrix moved = applied(
          c < holes.size() ? holes.column(c) : Vector(state_.z.row(c - holes.size()).transpose()));
      for (Index i = 0; i < sums.rows(); ++i)
        inside.row(i).head(holes.size()) = holes.gather(moved.row(i).transpose()).transpose();
      multiply(moved, state_.z.topRows(mean_columns_), inside.rightCols(mean_columns_),
               Transposed::right);
      sums +=
          product(inside, inside, Transposed::right) - 2 * product(moved, moved, Transposed::right);
    }
    return sums;
  }

  // Replaces the matrices, taken as columns, with themselves times `weights`.
  void combine(const Matrix& weights) {
    for (Matrix* part : {&diagonals_, &corners_, &repeats_})
      *part = product(weights, *part, Transposed::left);
    for (Matrix& part : couplings_) part = product(weights, part, Transposed::left);
  }

 private:
  // For each pair of factor k's levels, the sum over its fibres of their squared sides' products.
  Vector pair_weights(Index k) const {
    const AxisView axis(design_.shape, k);
    Matrix unfolded(axis.size, axis.fibres());
    for (Index level = 0; level < axis.size; ++level) {
      for (Index t = 0; t < axis.fibres(); ++t)
        unfolded(level, t) = std::pow(covariance_.sides[k][axis.at(t, level)], 2);
    }
    const Matrix sums = product(unfolded, unfolded, Transposed::right);
    return as_vector(sums.data(), sums.size());
  }

  // Each matrix, less its corner, times `values`.
  Matrix applied(const Vector& values) const {
    Matrix out = diagonals_ * values.asDiagonal();
    Vector moved(design_.size);
    for (Index k = 0; k < design_.rank(); ++k) {
      const Vector& sides = covariance_.sides[k];
      const Vector weighted = sides.cwiseProduct(values);
      const AxisView axis(design_.shape, k);
      for (Index i = 0; i < out.rows(); ++i) {
        checkpoint();
        mode_product(as_matrix(couplings_[k].row(i).data(), axis.size, axis.size), weighted.data(),
                     axis, moved.data());
        out.row(i) += sides.cwiseProduct(moved).transpose();
      }
    }
    return out;
  }

  const Conditioned& state_;
  const Covariance& covariance_;
  const Design& design_;
  Index mean_columns_;
  Matrix diagonals_, corners_;
  Matrix repeats_;  // each one's multiple of the identity on the contrasts among merged repeats
  std::vector<Matrix> couplings_;  // each M, flat and with a zero diagonal
  std::vector<Vector> pair_weights_;
  Vector projected_leading_;
};

}  // namespace

bool has_stable_information(const Problem& problem) {
  constexpr Index kMostLevels = 1500;  // of a structured factor
  const auto& factors = problem.design->factors;
  if (problem.design->field || problem.hole_path != HolePath::factored) return false;
  return (problem.long_factor < 0 || problem.design->shape[problem.long_factor] <= kMostLevels) &&
         std::all_of(factors.begin(), factors.end(),
                     [](auto& each) { return each.function->structure.relative_slopes; });
}

Determinant stable_information(const Problem& problem, const double* u, Information kind) {
  const Conditioned state(problem, u, Detail::contrasts);
  if (!state.valid) return {};
  const Index count = problem.parameters->size() + 1;
  Directions directions(state, count, kind, problem.observations->repeats);
  Evaluation at(problem);
  state.describe(at);

  // Shifted Cholesky QR: the first matrices times `change` are the present ones.
  Matrix change = Matrix::Identity(count, count);
  Vector first_sizes, sizes;
  for (int pass = 0;; ++pass) {
    const Matrix gram = directions.gram(sizes);
    if (pass == 0) first_sizes = sizes;
    Matrix root = gram;
    const bool done =
        factor_upper(root.data(), count) &&
        (root.diagonal().cwiseAbs2().array() > kIndependent * gram.diagonal().array()).all();
    if (!done) {
      root = gram;
      root.diagonal() += (kShift + at.sensitivity.holes) * sizes;
      if (pass == kMaxPasses || !factor_upper(root.data(), count)) return {};
    }
    const Matrix inverse = invert_upper(root);
    change = product(change, inverse);
    if (!done) {
      directions.combine(inverse);
      continue;
    }
    double rounding = 0;
    for (Index i = 0; i < count; ++i) {
      rounding +=
          rounding_from_vector(at.sensitivity, first_sizes[i] * change.row(i).squaredNorm()) +
          rounding_from_products(at.sensitivity, sizes[i] * inverse.row(i).squaredNorm());
    }
    return {-log_det_from_root(change.data(), count), unbounded_from_one(rounding)};
  }
}

}  // namespace krongp
