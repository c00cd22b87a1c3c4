#include "predict/kriging.hpp"

#include <limits>

#include "evaluate/likelihood.hpp"
#include "linalg/simd.hpp"
#include "model/propriety.hpp"
#include "support/session.hpp"

namespace krongp {

namespace {

Problem suited(const Problem& problem, const Vector& u, Index places) {
  if (problem.design->field) {
    Problem result = problem;
    result.any_constant = spans_constant(problem);
    return result;
  }
  if (places > 0 && problem.predicts_densely(u.data(), places)) return problem.densely();
  const Problem::Course course =
      problem.omitted_factor < 0 ? problem.course(u.data()) : Problem::Course::go_on;
  if (course == Problem::Course::give_up) throw NumericalError(problem.why_given_up());
  return course == Problem::Course::give_way ? problem.densely() : problem;
}

}  // namespace

Kriging::Kriging(const Problem& given, const Vector& point, Index places)
    : problem(suited(given, point, places)),
      u(point),
      state(problem, u.data(), Detail::values),
      gave_way_(problem.long_factor != given.long_factor ? given.long_factor : -1) {
  state.require_valid();
  const MeanBasis& mean = *problem.mean;
  const Outputs* outputs = problem.outputs.get();
  const Response& y = *problem.response;
  if (outputs) {
    Conditioned::Solutions fits = state.solve_rows(outputs->residuals);
    weights.swap(fits.residuals), thetas_.swap(fits.thetas);
  } else {
    const Conditioned::Solution fit = state.solve(y.residual);
    weights = fit.residual.transpose(), thetas_ = fit.theta.transpose();
  }
  const auto likelihood = MarginalLikelihood::of_posterior(problem);
  squares = row_squares(weights);
  for (Index j = 0; j < squares.size(); ++j) {
    const double within = outputs ? outputs->within[j] : y.within;
    if (within > 0) squares[j] += within / state.covariance.tau;
    squares[j] = outputs ? likelihood.squares(squares[j], j) : likelihood.squares(squares[j]);
  }
  const Covariance& covariance = state.covariance;
  if (covariance.long_axis || problem.design->field) residuals_ = weights;
  to_weights(weights);
  link_weights_ =
      problem.design->field ? Vector(covariance.d.cwiseProduct(covariance.signal)) : covariance.d;
  if (problem.design->field) unexplained_ = covariance.tau * link_weights_;
  const auto trends =
      as_matrix(outputs ? outputs->trends.data() : y.trend.data(), squares.size(), mean.size());
  coefficients = product(Matrix(thetas_ + trends), mean.from_raw, Transposed::right);
  offsets = outputs ? outputs->offsets : Vector::Zero(1);
  const Matrix inverse = invert_upper(state.root);
  to_whitened_ = product(mean.from_raw, inverse).transpose();
  if (state.covariance.long_axis) return;
  mean_weights_ = separable() ? product(inverse, mean.core, Transposed::left) : state.z;
  to_weights(mean_weights_);
}

void Kriging::to_weights(MatrixOut rows) const {
  state.covariance.scale_adjoint_rows(rows);
  for (Index j = 0; problem.design->field && j < rows.rows(); ++j)
    as_vector(&rows(j, 0), rows.cols()).array() *= state.covariance.signal.array();
}

Matrix Kriging::whitened_cross(Index k, const double* points, Index count) const {
  const Design& design = *problem.design;
  return state.covariance.whiteners[k]->whitened_rows(
      design.field ? design.field->interpolation(k, points, count)
                   : design.factors[k].cross(problem.part(k, u.data()), points, count));
}

void Kriging::project(const Targets& targets, const Parts& parts, const Vector& whitened,
                      double* out) const {
  if (parts.along) return parts.along->project(whitened.data(), 1, out);
  Matrix row = whitened.transpose();
  to_weights(row);
  targets.contract(parts.cross, row.data(), out);
}

void Kriging::prepare(const Targets& targets, Parts& parts) const {
  const Design& design = *problem.design;
  parts.source.resize(design.rank());
  parts.norms.resize(design.rank());
  for (auto* each : {&parts.cross, &parts.monomials, &parts.squares, &parts.on_mean})
    each->resize(design.rank());
  for (Index k = 0; k < design.rank(); ++k) {
    const auto [points, count] = std::pair(targets.points[k], targets.counts[k]);
    if (parts.source[k] == std::pair(points, count)) continue;
    parts.monomials[k] = problem.mean->monomials.parts(k, points, count);
    parts.source[k] = {points, count};
    parts.along.reset();
    if (k == problem.long_factor) continue;
    parts.cross[k] = whitened_cross(k, points, count);
    if (state.covariance.spectral()) {
      parts.squares[k] = parts.cross[k].cwiseAbs2();
    } else {
      parts.norms[k] = parts.cross[k].rowwise().squaredNorm();
    }
    if (separable()) parts.on_mean[k] = product(parts.cross[k], state.whitened_bases[k]);
  }
  if (state.covariance.long_axis && !parts.along)
    parts.along = std::make_unique<LongTargets>(state, targets, parts.cross);
}

void Kriging::raw_columns(const Targets& targets, const Parts& parts, MatrixOut out) const {
  const Index terms = problem.mean->core.rows(), extra = problem.mean->dense.rows();
  for (Index j = 0; j < terms; ++j) {
    std::vector<Vector> shares;
    for (const Matrix& part : parts.monomials) shares.emplace_back(part.row(j).transpose());
    targets.multiply_out(shares, &out(j, 0));
  }
  out.bottomRows(extra) = as_matrix(targets.covariates, targets.size, extra).transpose();
}

void Kriging::locate(const Targets& targets, const std::vector<Matrix>& cross,
                     const LongTargets* along, const MatrixIn& raw, double* out) const {
  const Index m = weights.rows();
  auto result = as_matrix(out, targets.size, m);
  if (along) {
    for (Index j = 0; j < m; ++j) along->project(&residuals_(j, 0), m, out + j);
  } else if (cross.size() == 1) {
    multiply(cross[0], weights, result, Transposed::right);
  } else {
    Matrix by_output(m, targets.size);
    for (Index j = 0; j < m; ++j) {
      if (j % 64 == 63) checkpoint();
      targets.contract(cross, weights.row(j).data(), &by_output(j, 0));
    }
    transpose(by_output.data(), targets.size, out, m, m, targets.size);
  }
  subtract_product(Matrix(-raw.transpose()), Matrix(coefficients.transpose()), result);
}

void Kriging::mean(const Targets& targets, Parts& parts, double* location) const {
  prepare(targets, parts);
  parts.work.resize(problem.mean->size(), targets.size);
  raw_columns(targets, parts, parts.work);
  locate(targets, parts.cross, parts.along.get(), parts.work, location);
  for (Index i = 0; i < targets.size; ++i)
    add_scaled(1, offsets.data(), location + i * offsets.size(), offsets.size());
}

void Kriging::predict(const Targets& targets, bool noise, Parts& parts, double* location,
                      double* scale) const {
  if (gave_way_ < 0) return predict_tile(targets, noise, parts, location, scale);
  // Tiles with the same run of that axis follow each other, and so share its part.
  std::vector<Targets> tiles = targets.tiles(problem);
  std::stable_sort(tiles.begin(), tiles.end(), [&](const Targets& a, const Targets& b) {
    return a.points[gave_way_] < b.points[gave_way_];
  });
  for (const Targets& tile : tiles) {
    const Index at = tile.offset * problem.width();
    predict_tile(tile, noise, parts, location + at, scale + at);
  }
}

void Kriging::predict_tile(const Targets& targets, bool noise, Parts& parts, double* location,
                           double* scale) const {
  if (!problem.outputs) return predict_one(targets, noise, parts, location, scale);
  Vector unit(targets.size);
  predict_one(targets, noise, parts, location, unit.data());
  mean(targets, parts, location);
  const Vector sigma = (squares / posterior_freedom(problem)).cwiseSqrt();
  for (Index i = 0; i < targets.size; ++i)
    as_vector(scale + i * sigma.size(), sigma.size()) = unit[i] * sigma;
}

void Kriging::mean_gap(const Targets& targets, const Parts& parts, Index j, double* out) const {
  checkpoint();
  parts.along ? parts.along->project(&state.z(j, 0), 1, out)
              : targets.contract(separable() ? parts.on_mean : parts.cross,
                                 mean_weights_.row(j).data(), out);
  for (Index i = 0; i <= j; ++i)
    add_scaled(-to_whitened_(j, i), parts.work.row(i).data(), out, targets.size);
}

// With k the whitened correlations of a target and x its row of X0, the variance over sigma2 is
// 1 - |k|^2 + |Z' k|^2 + |R^-T x - z k|^2, where Z belongs to the missing cells.
void Kriging::predict_one(const Targets& targets, bool noise, Parts& parts, double* location,
                          double* scale) const {
  prepare(targets, parts);
  parts.along ? parts.along->project(residuals_.data(), 1, location)
              : targets.contract(parts.cross, weights.data(), location);
  if (separable() && targets.grid && targets.counts.size() > 1 && targets.counts.back() >= 16) {
    return finish_by_rows(parts, location, scale);
  }
  const Index q = problem.mean->size(), size = targets.size;
  const Covariance& covariance = state.covariance;
  const bool field = problem.design->field != nullptr;
  parts.work.resize(q + 1, size);
  double* spare = &parts.work(q, 0);
  raw_columns(targets, parts, parts.work.topRows(q));
  for (Index j = 0; j < q; ++j) add_scaled(coefficients(0, j), &parts.work(j, 0), location, size);

  if (parts.along) {
    parts.along->unexplained(scale);
  } else if (covariance.spectral()) {
    targets.contract(parts.squares, (field ? unexplained_ : covariance.d).data(), scale);
  } else {
    targets.multiply_out(parts.norms, scale);
  }
  for (Index i = 0; !parts.along && !field && i < size; ++i) scale[i] = 1 - scale[i];
  for (Index j = 0; j < q; ++j) {
    mean_gap(targets, parts, j, spare);
    for (Index i = 0; i < size; ++i) scale[i] += spare[i] * spare[i];
  }
  add_hole_variances(targets, parts, scale);
  to_scale(scale, size, noise ? noise_variance() : 0);
}

// On a separable grid each of those terms is a few outer products of the leading axes with the
// last, so one row at a time is finished in the L1 cache.
void Kriging::finish_by_rows(const Parts& parts, double* location, double* scale) const {
  const Index q = problem.mean->size(), width = parts.cross.back().rows();
  const Index c = parts.on_mean.back().cols();
  const Vector norms = kronecker({parts.norms.begin(), parts.norms.end() - 1});
  std::vector<Matrix> leading = parts.on_mean;
  leading.back().setIdentity(c, c);
  std::vector<Vector> terms, shares;
  for (Index j = 0; j < q; ++j) {
    std::vector<Vector> own;
    for (std::size_t k = 0; k + 1 < leading.size(); ++k)
      own.emplace_back(parts.monomials[k].row(j).transpose());
    terms.push_back(kronecker(own));
    shares.push_back(kronecker_apply(leading, mean_weights_.row(j).data()));
  }
  const Matrix on_mean = parts.on_mean.back().transpose(), &monomials = parts.monomials.back();
  Vector gap(width);
  for (Index row = 0; row < norms.size(); ++row, location += width, scale += width) {
    const double norm = norms[row], *last = parts.norms.back().data();
    for (Index i = 0; i < width; ++i) scale[i] = 1 - norm * last[i];
    for (Index j = 0; j < q; ++j) {
      add_scaled(coefficients(0, j) * terms[j][row], monomials.row(j).data(), location, width);
      apply_along(&shares[j][row * c], 1, c, on_mean.data(), 1, width, gap.data());
      for (Index i = 0; i <= j; ++i)
        add_scaled(-to_whitened_(j, i) * terms[i][row], monomials.row(i).data(), gap.data(), width);
      for (Index i = 0; i < width; ++i) scale[i] += gap[i] * gap[i];
    }
    to_scale(scale, width, 0);
  }
}

void Kriging::to_scale(double* variance, Index size, double noise) const {
  // At a node the variance is a difference of ones, which is not known better than this. A
  // state-space solver takes no such difference, and nor does a field.
  constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
  const bool filtered =
      problem.long_factor >= 0 && !problem.design->solvers[problem.long_factor]->slows_with_range();
  const double least = problem.design->field ? kEpsilon * kEpsilon * state.covariance.signal[1]
                       : filtered            ? kEpsilon * kEpsilon
                                             : kEpsilon;
  const double unit = problem.outputs ? 1 : squares[0] / posterior_freedom(problem);
  Index i = 0;
  for (; i + kLanes <= size; i += kLanes) {  // Compilers do not vectorise the loop below.
    const Vec raw = load(variance + i);
    Vec value = unit * ((raw < least ? least - Vec{} : raw) + noise);
    for (int lane = 0; lane < kLanes; ++lane) value[lane] = std::sqrt(value[lane]);
    store(variance + i, value);
  }
  for (; i < size; ++i) variance[i] = std::sqrt(unit * (std::max(variance[i], least) + noise));
}

void Kriging::interpolate(const Targets& targets, const Vector& values, Parts& parts,
                          double* out) const {
  const Conditioned::Solution solution = state.solve(values);
  const Vector on_raw = problem.mean->from_raw * solution.theta;
  prepare(targets, parts);
  parts.work.resize(on_raw.size(), targets.size);
  raw_columns(targets, parts, parts.work);
  project(targets, parts, solution.residual, out);
  for (Index j = 0; j < on_raw.size(); ++j)
    add_scaled(on_raw[j], &parts.work(j, 0), out, targets.size);
}

}  // namespace krongp
