// FactoredHoles: along a long axis in the cosine basis, where no hole's column dies out.
#include "evaluate/factored_holes.hpp"
#include "solvers/toeplitz_cosine.hpp"
#include "support/session.hpp"

namespace krongp {

Matrix FactoredHoles::cosine_gram() {
  const LongAxis& axis = *covariance_.long_axis;
  place_holes();
  Shape levels;
  for (const Place& place : places_) levels.push_back(place.level);
  const Matrix& cosines = missing.cosines.get([&] {
    Matrix units = Matrix::Zero(size(), axis.length);
    for (Index h = 0; h < size(); ++h) units(h, axis.correlation.levels.order[levels[h]]) = 1;
    covariance_.design.solvers[axis.factor]->to_basis(
        units.data(), AxisView({size(), axis.length}, 1), units.data());
    return units;
  });
  const Matrix weights = series_weights();
  if (axis.distinct.size() > 1)
    return by_hole(weighted_inverses(axis.distinct, levels, cosines, weights));
  return by_hole(weighted_inverses(axis.distinct, levels, cosines, Matrix::Ones(size(), 1))
                     .cwiseProduct(product(weights, weights, Transposed::right)));
}

HoleTerms FactoredHoles::terms_by_columns() const {
  const Index count = covariance_.means.size();
  std::vector<HoleTerms> parts(size(), HoleTerms(count));
  parallel_for(size(), true, [&](Index c, int) {
    checkpoint();
    const std::vector<Slab> moved = covariance_.centred({column(c), covariance_.long_axis->length});
    std::vector<Vector> within;
    for (Index i = 0; i < count; ++i) {
      parts[c].removed[i] = within.emplace_back(gather(moved[i].values))[c];
      for (Index j = 0; j <= i; ++j)
        parts[c].change(i, j) = within[i].dot(within[j]) - 2 * moved[i].values.dot(moved[j].values);
    }
  });
  HoleTerms sum(count);
  for (const HoleTerms& part : parts) sum.removed += part.removed, sum.change += part.change;
  return sum;
}

// The derivative of log |F'F| is minus the trace of Z' B_i Z.
Vector FactoredHoles::traces_by_differences() const {
  constexpr double kStep =
      1e-3;  // Its square is about the rounding of that logarithm, over itself.
  const Index count = covariance_.means.size();
  Matrix logs(count, 2);
  parallel_for(2 * count, true, [&](Index at, int) {
    const Vector u = covariance_.point + (at % 2 ? kStep : -kStep) * Vector::Unit(count, at / 2);
    const Covariance moved(covariance_.problem, u.data(), Detail::values);
    const FactoredHoles holes(moved);
    logs(at / 2, at % 2) = moved.valid && holes.valid ? holes.log_det : NAN;
  });
  return (logs.col(0) - logs.col(1)) / (2 * kStep) - double(size()) * covariance_.means;
}

}  // namespace krongp
