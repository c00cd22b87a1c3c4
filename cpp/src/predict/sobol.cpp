#include "predict/sobol.hpp"

#include "linalg/symmetric.hpp"
#include "predict/simulation.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The lattices' sizes, which are prime. The largest is used that keeps the means within these
// flops, a few seconds' worth. Each is shifted at random this many times, to measure its error.
constexpr Index kLatticeSizes[] = {251, 509, 1021, 2039, 4093};
constexpr double kMeanFlops = 6e10;
constexpr Index kShifts = 8;
// Draws of the emulator's error, and the pairs of points on which each changes the indices.
constexpr Index kErrorDraws = 200, kFewestPairs = 32, kMostPairs = 256;
constexpr double kErrorFlops = 1e10;
// The most numbers in one call's means.
constexpr Index kMeansAtOnce = 1 << 20;

// A Korobov lattice's generator, the best of some by the usual figure of merit, P_2.
Shape lattice_generator(Index size, Index dimensions) {
  constexpr Index kTrials = 64;
  constexpr double kWeight = 0.1 * 2 * M_PI * M_PI;
  Shape best, trial(dimensions, 1);
  double least = INFINITY;
  for (Index base : spread_indices(size / 2 - 2, kTrials)) {
    checkpoint();
    for (Index d = 1; d < dimensions; ++d) trial[d] = trial[d - 1] * (base + 2) % size;
    double merit = 0;
    for (Index i = 0; i < size; ++i) {
      double term = 1;
      for (Index step : trial) {
        const double x = double(i * step % size) / double(size);
        term *= 1 + kWeight * (x * x - x + 1.0 / 6);
      }
      merit += term;
    }
    if (merit < least) least = merit, best = trial;
  }
  return best;
}

// Two independent samples of the box, A and B, from one shifted lattice of twice its dimension. The
// fold at a half makes any smooth function periodic.
struct Pairs {
  Pairs(const Matrix& box, const Shape& generator, Index size, Random random)
      : a(size, box.rows()), b(size, box.rows()) {
    for (Index d = 0; d < Index(generator.size()); ++d) {
      const double shift = random.uniform(), low = box(d / 2, 0), span = box(d / 2, 1) - low;
      for (Index i = 0; i < size; ++i) {
        const double x = std::fmod(double(i * generator[d] % size) / double(size) + shift, 1);
        (d % 2 ? b : a)(i, d / 2) = low + span * (1 - std::abs(2 * x - 1));
      }
    }
  }
  Matrix a, b;
};

Matrix with_column(Matrix a, const MatrixIn& b, Index column) {
  a.col(column) = b.col(column);
  return a;
}

// Means over one shifted lattice, by output: of f and f^2 about a centre, and for each column the
// numerators of Saltelli's first-order index and of Jansen's total one.
struct Sums {
  Vector mean, square;
  Matrix first, total;  // (columns, outputs)
};

Sums lattice_sums(const Predictor& predictor, const Pairs& pairs, const Vector& centre) {
  const Index m = predictor.outputs, p = pairs.a.cols(), size = pairs.a.rows();
  Sums sums{Vector::Zero(m), Vector::Zero(m), Matrix::Zero(p, m), Matrix::Zero(p, m)};
  const Index step = std::max<Index>(16, kMeansAtOnce / m);
  for (Index top = 0; top < size; top += step) {
    const Index count = std::min(step, size - top);
    const Matrix a = pairs.a.middleRows(top, count), b = pairs.b.middleRows(top, count);
    const Matrix at_a = predictor.mean(a), at_b = predictor.mean(b);
    for (Index i = 0; i < count; ++i) {
      for (Index j = 0; j < m; ++j) {
        const double one = at_a(i, j) - centre[j], other = at_b(i, j) - centre[j];
        sums.mean[j] += (one + other) / 2, sums.square[j] += (one * one + other * other) / 2;
      }
    }
    for (Index c = 0; c < p; ++c) {
      const Matrix moved = predictor.mean(with_column(a, b, c));
      for (Index i = 0; i < count; ++i) {
        for (Index j = 0; j < m; ++j) {
          const double change = moved(i, j) - at_a(i, j);
          sums.first(c, j) += (at_b(i, j) - centre[j]) * change,
              sums.total(c, j) += change * change / 2;
        }
      }
      advance_stage(count);
    }
  }
  sums.mean /= double(size), sums.square /= double(size), sums.first /= double(size),
      sums.total /= double(size);
  return sums;
}

// The variance and both numerators, from values at A, B and A with one column of B, end to end.
struct Estimate {
  explicit Estimate(Vector& values) {
    const Index n = values.size() / 3;
    values.array() -= values.head(2 * n).mean();
    double *a = values.data(), *b = a + n, *moved = b + n;
    add_scaled(-1, a, moved, n);
    variance = dot(a, a, 2 * n) / double(2 * n);
    first = dot(b, moved, n) / double(n), total = dot(moved, moved, n) / double(2 * n);
  }
  double variance, first, total;
};

double share(double part, double variance) {
  return variance > 0 ? std::clamp(part / variance, 0.0, 1.0) : 0;
}

}  // namespace

Matrix chosen_box(const SobolOptions& options, Matrix own) {
  if (options.bounds.empty()) return own;
  require(Index(options.bounds.size()) == own.size(), "bounds has ", options.bounds.size(),
          " numbers; pass a lower and an upper one for each of the ", own.rows(), " columns");
  require_finite(options.bounds, "bounds");
  own = as_matrix(options.bounds.data(), own.rows(), 2);
  for (Index c = 0; c < own.rows(); ++c)
    require(own(c, 0) <= own(c, 1), "bounds runs from ", own(c, 0), " down to ", own(c, 1),
            " in column ", c, "; put the lower end first");
  return own;
}

Matrix correlation_root(Matrix covariance) {
  constexpr double kRounding = 1e-13;  // of a variance that is a difference of ones
  covariance.diagonal() = covariance.diagonal().cwiseMax(0).array() + kRounding;
  Matrix root = semidefinite_root(covariance);
  const Vector lengths = row_squares(root).cwiseSqrt();
  for (Index i = 0; i < root.rows(); ++i) root.row(i) /= lengths[i] > 0 ? lengths[i] : 1;
  return root;
}

// The indices are those of the predictive mean, on a large sample. For their intervals, each joint
// draw of the emulator's error is added on a small sample, and changes the large one's sums by as
// much as it changes the small one's. The lattice's own error is added as a normal.
SobolIndices sobol_indices(const Predictor& predictor, const Matrix& box,
                           const SobolOptions& options) {
  require(options.level > 0 && options.level < 1, "level is ", options.level,
          "; pass a probability between 0 and 1, such as 0.95");
  const Index m = predictor.outputs, p = box.rows();
  require_memory(double(m) * double(p) * (2 * kShifts + 8), "indices for so many outputs",
                 "use fewer outputs");
  Index size = kLatticeSizes[0];
  for (Index larger : kLatticeSizes) {
    if (double(larger * kShifts * (p + 2)) * predictor.cost <= kMeanFlops) size = larger;
  }
  const Shape generator = lattice_generator(size, 2 * p);
  const Pairs pilot(box, generator, size, Random(options.seed, kShifts));
  // The mean of a few values; taken about one of them, it is exact for a constant.
  const Matrix few = predictor.mean(pilot.a.topRows(16));
  Vector centre = few.row(0).transpose();
  for (Index i = 1; i < few.rows(); ++i)
    centre += (few.row(i) - few.row(0)).transpose() / double(few.rows());

  begin_stage("sensitivity", kShifts * size * p);
  std::vector<Sums> shifts(kShifts);
  parallel_for(kShifts, true, [&](Index s, int) {
    shifts[s] =
        lattice_sums(predictor, Pairs(box, generator, size, Random(options.seed, s)), centre);
  });
  Sums all = shifts[0];
  for (Index s = 1; s < kShifts; ++s)
    all.mean += shifts[s].mean, all.square += shifts[s].square, all.first += shifts[s].first,
        all.total += shifts[s].total;
  all.mean /= kShifts, all.square /= kShifts, all.first /= kShifts, all.total /= kShifts;
  const Vector variance = all.square - all.mean.cwiseAbs2();
  if (!variance.allFinite() || !all.total.allFinite())
    throw NumericalError(
        "the prediction overflows within these bounds; narrow them, or check their units");

  SobolIndices out;
  for (auto* values : {&out.first, &out.total, &out.first_lower, &out.first_upper, &out.total_lower,
                       &out.total_upper})
    values->resize(m * p);
  const double by_outputs = kErrorFlops / (10.0 * kErrorDraws * double(m * p));
  const double by_cells = std::sqrt(kErrorFlops / (18.0 * double(predictor.cells * p)));
  const Index count = Index(
      std::clamp<double>(std::min(by_outputs, by_cells), kFewestPairs, std::min(kMostPairs, size)));
  begin_stage("sensitivity's intervals", p);
  parallel_for(p, true, [&](Index c, int) {
    Random random(options.seed, kShifts + 1 + c);
    Matrix points(3 * count, p);
    for (Index i = 0; i < 2 * count; ++i) {
      for (Index d = 0; d < p; ++d)
        points(i, d) = box(d, 0) + (box(d, 1) - box(d, 0)) * random.uniform();
    }
    points.bottomRows(count) =
        with_column(points.topRows(count), points.middleRows(count, count), c);
    const Matrix means = predictor.mean(points).transpose(), sds = predictor.sd(points).transpose();
    const Matrix root = correlation_root(predictor.covariance(points));
    const Vector white = standard_normals(kErrorDraws * root.cols(), random);
    const Matrix errors =
        product(as_matrix(white.data(), kErrorDraws, root.cols()), root, Transposed::right);
    Vector stray(kErrorDraws), values(3 * count), firsts(kErrorDraws), totals(kErrorDraws);
    for (double& z : stray) z = random.normal() * random.student_stretch(kShifts - 1);
    for (Index j = 0; j < m; ++j) {
      if (j % 16 == 0) checkpoint();
      const auto standard_error = [&](Matrix Sums::* part) {
        const double ratio = variance[j] > 0 ? (all.*part)(c, j) / variance[j] : 0;
        double squares = 0;
        for (const Sums& one : shifts)
          squares +=
              std::pow((one.*part)(c, j) - ratio * (one.square[j] - one.mean[j] * one.mean[j]), 2);
        return std::sqrt(squares / (kShifts * (kShifts - 1)));
      };
      const double in_first = standard_error(&Sums::first), in_total = standard_error(&Sums::total);
      const auto mean = as_vector(means.row(j).data(), values.size()),
                 sd = as_vector(sds.row(j).data(), values.size());
      const Estimate plain(values = mean);
      for (Index d = 0; d < kErrorDraws; ++d) {
        const Estimate drawn(
            values = mean + sd.cwiseProduct(as_vector(errors.row(d).data(), values.size())));
        const double whole = variance[j] + drawn.variance - plain.variance;
        firsts[d] = share(all.first(c, j) + drawn.first - plain.first + in_first * stray[d], whole);
        totals[d] = share(all.total(c, j) + drawn.total - plain.total + in_total * stray[d], whole);
      }
      // An error only adds to a total index, so the interval is widened to hold the estimate.
      const auto summarise = [&](Vector& draws, double estimate, double& value, double& lower,
                                 double& upper) {
        std::sort(draws.begin(), draws.end());
        const Index tail = Index((1 - options.level) / 2 * kErrorDraws);
        value = estimate, lower = std::min(estimate, draws[tail]),
        upper = std::max(estimate, draws[kErrorDraws - 1 - tail]);
      };
      const Index at = j * p + c;
      summarise(firsts, share(all.first(c, j), variance[j]), out.first[at], out.first_lower[at],
                out.first_upper[at]);
      summarise(totals, share(all.total(c, j), variance[j]), out.total[at], out.total_lower[at],
                out.total_upper[at]);
    }
    advance_stage();
  });
  out.variance.assign(variance.begin(), variance.end());
  return out;
}

}  // namespace krongp
