// Kriging: gradients, joint errors, and each output's own fit.
#include "linalg/symmetric.hpp"
#include "predict/kriging.hpp"
#include "support/session.hpp"

namespace krongp {

void Kriging::predict_rows(const MatrixIn& points, bool noise, Matrix& location,
                           Matrix& scale) const {
  location.resize(points.rows(), weights.rows());
  scale.resizeLike(location);
  const Scattered scattered(*problem.design, points);
  Parts parts;
  for (const Targets& tile : scattered.targets.prediction_tiles(problem)) {
    checkpoint();
    predict(tile, noise, parts, &location(tile.offset, 0), &scale(tile.offset, 0));
  }
}

Matrix Kriging::means(const MatrixIn& points) const {
  Matrix location(points.rows(), weights.rows());
  const Scattered scattered(*problem.design, points);
  Parts parts;
  for (const Targets& tile : scattered.targets.prediction_tiles(problem)) {
    checkpoint();
    mean(tile, parts, &location(tile.offset, 0));
  }
  return location;
}

double Kriging::cost() const {
  constexpr double kKernelFlops =
      40;  // of one column of one correlation, as if at a product's speed
  double flops = 2 * double(weights.size());
  if (problem.long_factor >= 0)
    return kKernelFlops * flops / double(problem.design->shape[problem.long_factor]) +
           kKernelFlops * kKernelFlops;
  for (const Correlation& factor : problem.design->factors)
    flops += double(factor.size()) *
             (2 * double(factor.size()) + kKernelFlops * double(factor.factor.columns));
  return flops;
}

void Kriging::add_gradient(const MatrixIn& points, double share, double* out) const {
  const Design& design = *problem.design;
  const Index count = points.rows(), m = weights.rows();
  const Scattered scattered(design, points);
  const auto whitened = [&](Index k, Matrix rows) {
    if (design.factors[k].weighted()) rows *= design.factors[k].scales.asDiagonal();
    return state.covariance.whiteners[k]->whitened_rows(rows);
  };
  std::vector<Matrix> cross, slopes;  // the second (points, columns and levels)
  for (Index k = 0; k < design.rank(); ++k) {
    const Correlation& factor = design.factors[k];
    if (design.field) {
      cross.push_back(whitened_cross(k, scattered.parts[k].data(), count));
      slopes.push_back(design.field->interpolation(k, scattered.parts[k].data(), count, true));
      continue;
    }
    Matrix values(count, factor.size());
    slopes.emplace_back(count, Index(factor.factor.columns) * factor.size());
    Vector room(factor.room_at_point());
    for (Index i = 0; i < count; ++i) {
      if (i % 64 == 63) checkpoint();
      factor.at_point(problem.part(k, u.data()), scattered.parts[k].row(i).data(), room.data(),
                      &values(i, 0), &slopes[k](i, 0));
    }
    cross.push_back(whitened(k, std::move(values)));
  }
  Matrix raw = Matrix::Zero(problem.mean->size(), count), moved(count, m);
  for (Index k = 0, column = 0; k < design.rank(); ++k) {
    std::vector<Matrix> rows = cross;
    for (Index first = 0; first < slopes[k].cols(); first += design.shape[k], ++column) {
      checkpoint();
      rows[k] = whitened(k, slopes[k].middleCols(first, design.shape[k]));
      for (Index j = 0; j < problem.mean->monomials.size(); ++j) {
        for (Index i = 0; i < count; ++i)
          raw(j, i) = problem.mean->monomials.at(j, points.row(i).data(), column);
      }
      locate(scattered.targets, rows, nullptr, raw, moved.data());
      for (Index at = 0; at < moved.size(); ++at)
        out[at * design.columns + column] += share * moved.data()[at];
    }
  }
}

Matrix Kriging::joint(const Targets& targets) const {
  const Design& design = *problem.design;
  const Index size = targets.size, q = problem.mean->size(), last = design.rank() - 1;
  Parts parts;
  prepare(targets, parts);
  Matrix out = Matrix::Constant(size, size, !design.field);
  for (Index k = 0; k <= last && !design.field; ++k) {
    out.array() *=
        design.factors[k]
            .between(problem.part(k, u.data()), targets.points[k], size, targets.points[k], size)
            .array();
  }
  // What the data explain, or of a field what they leave, from the whitened correlations with a run
  // of cells at a time.
  constexpr Index kCellsAtOnce = 256;
  if (parts.along) out -= long_joint(targets, parts);
  for (Index first = 0; !parts.along && first < design.size; first += kCellsAtOnce) {
    checkpoint();
    Matrix rows = Matrix::Ones(size, std::min(kCellsAtOnce, design.size - first));
    Shape levels(rows.cols());
    for (Index k = 0; k <= last; ++k) {
      const AxisView axis(design.shape, k);
      for (Index c = 0; c < rows.cols(); ++c) levels[c] = (first + c) / axis.inner % axis.size;
      for (Index i = 0; i < size; ++i) {
        for (Index c = 0; c < rows.cols(); ++c) rows(i, c) *= parts.cross[k](i, levels[c]);
      }
    }
    if (state.covariance.spectral())
      rows *=
          Vector(
              (design.field ? unexplained_ : link_weights_).segment(first, rows.cols()).cwiseSqrt())
              .asDiagonal();
    out += (design.field ? 1 : -1) * product(rows, rows, Transposed::right);
  }
  parts.work.resize(q, size);
  raw_columns(targets, parts, parts.work);
  Matrix gaps(q, size);
  for (Index j = 0; j < q; ++j) mean_gap(targets, parts, j, &gaps(j, 0));
  if (q > 0) out += product(gaps, gaps, Transposed::left);
  if (state.holes->size() > 0 && !parts.along) out += hole_covariance(targets, parts);
  return out;
}

// What the observed cells explain. Each target's whitened correlations, without their part along
// the holes, are projected onto all targets.
Matrix Kriging::long_joint(const Targets& targets, const Parts& parts) const {
  Matrix out(targets.size, targets.size);
  parallel_for(targets.size, true, [&](Index i, int) {
    checkpoint();
    Vector whitened = whitened_target(targets, parts, i);
    state.holes->remove(whitened);
    parts.along->project(whitened.data(), 1, &out(i, 0));
  });
  return (out + out.transpose()) / 2;
}

Vector Kriging::whitened_residual(Index j) const {
  if (residuals_.size() > 0) return residuals_.row(j).transpose();
  const Vector row = weights.row(j).transpose();
  return state.covariance.spectral() ? Vector(row.cwiseQuotient(state.covariance.root_d)) : row;
}

Kriging::Fitted Kriging::fitted(Index j) const {
  const Outputs* outputs = problem.outputs.get();
  const Response& y = *problem.response;
  return {
      {whitened_residual(j), thetas_.row(j).transpose(), {}},
      outputs ? outputs->residuals.row(j).data() : y.residual.data(),
      outputs ? outputs->deviations.data() + j * outputs->deviations.cols() : y.deviations.data(),
      outputs ? Vector(outputs->trends.row(j).transpose()) : y.trend,
      offsets[j],
      squares[j],
      j};
}

Matrix Kriging::output_root() const {
  Matrix rows = residuals_.size() > 0 ? residuals_ : weights;
  if (state.covariance.spectral() && residuals_.size() == 0)
    rows *= Vector(state.covariance.root_d.cwiseInverse()).asDiagonal();
  const Vector lengths = row_squares(rows).cwiseSqrt();
  for (Index j = 0; j < rows.rows(); ++j) rows.row(j) /= lengths[j] > 0 ? lengths[j] : 1;
  if (rows.rows() >= rows.cols()) return rows.transpose();
  return semidefinite_root(product(rows, rows, Transposed::right)).transpose();
}

}  // namespace krongp
