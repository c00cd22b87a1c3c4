// Covariance: along a long axis.
//
// With a nugget, another factor's whitened slope E couples series j and k by E_jk W_j T W_k'. Its
// products' traces are divided differences of sums that each series has found for itself.
#include "evaluate/covariance.hpp"
#include "linalg/symmetric.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {

void Covariance::add_long(const double* u) {
  std::vector<Vector> values;
  for (Index k = 0; k < design.rank() && valid; ++k) {
    checkpoint();
    values.push_back(Vector::Ones(k == problem.long_factor ? 1 : design.shape[k]));
    eigenvalue_errors_.push_back(0);
    if (k == problem.long_factor) {
      const CosineTransform* basis = design.solvers[k]->series_basis();
      whiteners.push_back(basis ? cosine_whitener(*basis) : identity_whitener(design.shape[k]));
    } else if (problem.has_nugget() || k == problem.omitted_factor) {
      values[k] = add_whitened_spectrum(k, problem.part(k, u));
    } else {
      valid = add_factored(k, problem.part(k, u), problem.perturbation(k));
    }
  }
  if (!valid) return;
  const Vector lambda = kronecker(values);
  long_axis = std::make_unique<LongAxis>(problem, u, lambda, has_slopes());
  if (!(valid = long_axis->valid)) return;
  const double length = double(long_axis->length);
  Sensitivity worst;
  double trace = 0;
  for (Index j = 0; j < long_axis->count; ++j) {
    const Sensitivity& own = long_axis->series(j).sensitivity;
    log_det += long_axis->series(j).log_det + length * std::log(lambda[j]);
    sensitivity.log_det += own.log_det, trace += own.inverse_trace / lambda[j];
    worst.whitening = std::max(worst.whitening, own.whitening),
    worst.products = std::max(worst.products, own.products);
  }
  sensitivity.inverse_trace *= trace / (problem.has_nugget() ? 1 : double(long_axis->count));
  sensitivity.whitening += worst.whitening, sensitivity.products += worst.products;
  // An eigenvalue's error counts against the eigenvalue, or against the nugget if that is more.
  for (Index k = 0; k < design.rank() && problem.has_nugget(); ++k) {
    std::vector<Vector> others = values;
    others[k].setOnes();
    const Vector errors = eigenvalue_errors_[k] * kronecker(others);
    sensitivity.log_det += length * (errors.array() / (lambda.array() + tau)).sum();
    sensitivity.whitening += (errors.array() / (lambda.array() + tau / length)).maxCoeff();
  }
  valid = std::isfinite(log_det);
  if (valid && has_slopes()) long_traces();
}

// An omitted level's column of W is zero, so that nothing there counts.
Vector Covariance::add_whitened_spectrum(Index k, const double* u) {
  Spectrum spectrum;
  const Index n = design.shape[k],
              omitted = k == problem.omitted_factor ? problem.omitted_level : -1;
  if (omitted >= 0) {
    Matrix& matrix = spectrum.vectors = design.factors[k].matrix(u);
    matrix.row(omitted).setZero(), matrix.col(omitted).setZero();
    matrix(omitted, omitted) = 1;
    spectrum.values = eigen_decompose(matrix).array() + problem.jitter;
    matrix.col(omitted).setZero();
  } else {
    spectrum = design.solvers[k]->spectrum(u, problem.perturbation(k), has_slopes());
  }
  const Vector values = spectrum.values.cwiseMax(kRoundoff * spectrum.values.maxCoeff()),
               scales = values.cwiseSqrt().cwiseInverse();
  eigenvalue_errors_[k] = spectrum.rounding;
  for (Index a = 0; a < n; ++a) {
    as_vector(&spectrum.vectors(a, 0), n) *= scales[a];
    for (Matrix& slope : spectrum.slopes)
      as_vector(&slope(a, 0), n).array() *= scales[a] * scales.array();
  }
  std::copy(spectrum.slopes.begin(), spectrum.slopes.end(),
            slopes.begin() + (has_slopes() ? parameters.of_factor(k).first : 0));
  whiteners.push_back(matrix_whitener(std::move(spectrum.vectors), std::move(spectrum.slopes)));
  return values;
}

// Within series j, each slope is a multiple of the identity plus a mixture of the series' own.
void Covariance::long_traces() {
  const LongAxis& axis = *long_axis;
  const auto [first, own] = parameters.of_factor(axis.factor);
  const Index count = means.size();
  if (axis.ratios.size() == 0) {
    means.segment(first, own) = axis.series(0).means;
    gram.block(first, first, own, own) = double(axis.count) * axis.series(0).gram;
    return;
  }
  Moments moments(count);
  Matrix mixture = Matrix::Zero(count, own + 1);
  Vector centres(count);
  for (Index j = 0; j < axis.count; ++j) {
    const Series& series = axis.series(j);
    for (Index i = 0; i < count; ++i) {
      const Index k = parameters[i].factor, which = k == axis.factor ? i - first : own;
      double diagonal = 0;
      if (k >= 0 && k != axis.factor) {
        const AxisView other = axis.seen_from(k, 1);
        diagonal = slopes[i].diagonal()[j / other.inner % other.size];
      }
      mixture(i, which) = k >= 0 && k != axis.factor ? -diagonal : 1;
      centres[i] = diagonal + mixture(i, which) * series.means[which];
    }
    moments.add(centres.data(), double(axis.length));
    gram += product(product(mixture, series.gram), mixture, Transposed::right);
  }
  means = moments.means, gram += moments.products;
  for (Index i = 0; i < count; ++i) {
    const Index k = parameters[i].factor;
    for (Index j = 0; j <= i && k >= 0 && k != axis.factor; ++j) {
      if (parameters[j].factor == k) gram(j, i) = gram(i, j) += coupled_traces(i, j);
    }
  }
}

// With v the ratios and f(v) = tr T (T + v I)^-1, tr T P_a T P_b is (v_b f_b - v_a f_a) / (v_b -
// v_a).
double Covariance::coupled_traces(Index i, Index j) const {
  // Nearer ratios take the mean of the two derivatives, whose error is the square of this.
  constexpr double kAlike = 1e-4;
  const LongAxis& axis = *long_axis;
  const AxisView other = axis.seen_from(parameters[i].factor, 1);
  const Index last = axis.series(0).means.size() - 1;
  const auto signal = [&](Index s) { return 1 - axis.series(s).means[last]; };
  const auto derivative = [&](Index s) {
    return axis.series(s).gram(last, last) / double(axis.length) + signal(s) * signal(s);
  };
  double sum = 0;
  for (Index fibre = 0; fibre < other.fibres(); ++fibre) {
    checkpoint();
    for (Index a = 0; a < other.size; ++a) {
      for (Index b = 0; b < a; ++b) {
        const Index s = other.at(fibre, a), t = other.at(fibre, b);
        const double v = axis.ratios[s], w = axis.ratios[t];
        sum += slopes[i](a, b) * slopes[j](a, b) *
               (std::abs(v - w) < kAlike * v ? (derivative(s) + derivative(t)) / 2
                                             : (v * signal(s) - w * signal(t)) / (v - w));
      }
    }
  }
  return 2 * double(axis.length) * sum;
}

void Covariance::across(Product product, Slab& slab) const {
  Vector next(design.rank() > 1 ? slab.values.size() : 0);
  for (Index k = 0; k < design.rank(); ++k) {
    if (k == long_axis->factor) continue;
    (whiteners[k].get()->*product)(slab.values.data(), long_axis->seen_from(k, slab.each()),
                                   next.data());
    slab.values.swap(next);
  }
}

void Covariance::across(const std::vector<Matrix>& parts, Slab& slab) const {
  Vector next(design.rank() > 1 ? slab.values.size() : 0);
  for (Index k = 0; k < design.rank(); ++k) {
    if (k == long_axis->factor) continue;
    mode_product(parts[k], slab.values.data(), long_axis->seen_from(k, slab.each()), next.data());
    slab.values.swap(next);
  }
}

std::vector<Slab> Covariance::centred(const Slab& whitened, Index only) const {
  const LongAxis& axis = *long_axis;
  const bool noisy = axis.ratios.size() > 0;
  std::vector<Slab> out;
  std::optional<Slab> correlated;
  for (Index i = std::max<Index>(only, 0); i < (only < 0 ? means.size() : only + 1); ++i) {
    Slab& moved = out.emplace_back(whitened);
    const Index k = parameters[i].factor;
    if (k < 0 || k == axis.factor) {
      const auto [first, own] = parameters.of_factor(axis.factor);
      const Index which = k < 0 ? own : i - first;
      axis.each(moved, [&](const Series& series, const Strip& strip, Index j) {
        series.slope(which, strip);
        add_scaled(series.means[which] - means[i], whitened.strip(j).data, strip.data,
                   strip.size());
      });
      continue;
    }
    if (noisy && !correlated)
      axis.each(correlated.emplace(whitened),
                [&](const Series& series, const Strip& strip, Index j) {
                  series.correlate(strip, axis.ratio(j));
                });
    whiteners[k]->slope(i - parameters.of_factor(k).first,
                        (noisy ? *correlated : whitened).values.data(),
                        axis.seen_from(k, whitened.each()), moved.values.data());
    if (!noisy) continue;
    axis.whiten(moved);
    add_scaled(-means[i], whitened.values.data(), moved.values.data(), moved.values.size());
  }
  return out;
}

}  // namespace krongp
