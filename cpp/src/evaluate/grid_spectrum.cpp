#include "evaluate/grid_spectrum.hpp"

#include "linalg/elementary.hpp"
#include "linalg/gemm.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A smaller nugget is nothing beside any eigenvalue that is more than rounding.
constexpr double kLeastNugget = 1e-150;
// Cells summed in one piece. The product of that many mantissas in a lane cannot overflow.
constexpr Index kPieceCells = 1000 * kLanes;
// A bound on the determinant's rounding that is below this is not worth making tighter.
constexpr double kIdleRounding = 1e-7;

// Two eigenvalues are close if their gap times the largest w is below this. Their divided
// difference and its Hermite interpolant then both have about the second number as their error.
constexpr double kClose = 2e-3, kDividedError = 3e-12;
// The relative error of the other sums, which are centred only afterwards.
constexpr double kSumError = 16 * kRoundoff;

}  // namespace

GridSpectrum::GridSpectrum(const Problem& problem)
    : design_(*problem.design),
      parameters_(*problem.parameters),
      factors_(design_.rank()),
      products_(design_.size),
      pieces_((design_.size + kPieceCells - 1) / kPieceCells, 4),
      errors_(parameters_.size()) {
  for (Index k = 0; k < design_.rank(); ++k) {
    Factor& own = factors_[k];
    const Index n = design_.shape[k], count = parameters_.of_factor(k).count;
    own.values.setConstant(n, NAN);
    own.others.setZero(round_up(design_.size / n, kLanes));
    own.w = own.w2 = own.w3 = own.wd = own.most = Vector::Zero(n + kLanes);
    own.diagonals.resize(count, n);
    own.by_fibre.resize(k + 1 < design_.rank() ? count : 0, own.others.size());
  }
}

void GridSpectrum::fill_others(Index k, const Shape& corner, double* out, Index replaced,
                               const double* instead) const {
  *out = 1;
  for (Index j = design_.rank() - 1, length = 1; j >= 0; --j) {
    if (j == k) continue;
    length =
        prepend_factor(j == replaced ? instead : factors_[j].values.data(), corner[j], out, length);
  }
}

// Rounding moves the least eigenvalues both ways, and raising the negative ones to zero would bias
// the determinant. They are raised only so far that the nugget outweighs them.
void GridSpectrum::set_values(const std::vector<const Eigensystem*>& systems) {
  double largest = 1;
  for (const Eigensystem* system : systems) largest *= system->values.maxCoeff();
  bool changed = false;
  for (Index k = 0; k < design_.rank(); ++k) {
    Factor& own = factors_[k];
    own.summed = false;
    own.largest_other = largest / systems[k]->values.maxCoeff();
    const auto raised = systems[k]->values.cwiseMax(-tau / 2 / own.largest_other);
    changed = changed || own.values != raised;
    own.values = raised;
  }
  if (!changed) return;
  for (Index k = 0; k < design_.rank(); ++k)
    fill_others(k, design_.shape, factors_[k].others.data());
  const Index fibres = design_.size / design_.shape[0];
  std::copy_n(others(0), fibres, products_.data());
  prepend_factor(values(0).data(), design_.shape[0], products_.data(), fibres);
}

double GridSpectrum::set(const std::vector<const Eigensystem*>& systems, double nugget,
                         const double* y, Evaluation& out) {
  tau = std::max(nugget, kLeastNugget);
  set_values(systems);
  parallel_for(pieces_.rows(), design_.size > kParallelFlops / 20, [&](Index piece, int) {
    if (piece % 128 == 127) checkpoint();
    LogSum log_det;
    Vec sum{}, squares{}, weighted{};
    const Index end = std::min(design_.size, (piece + 1) * kPieceCells);
    for (Index at = piece * kPieceCells; at < end; at += kLanes) {
      const Index count = std::min(kLanes, end - at);
      const Vec beyond = lanes_from(count), value = load_first(products() + at, count) + tau;
      const Vec d = (1.0 - beyond) / value, cell = y ? load_first(y + at, count) : Vec{};
      log_det.add(beyond > 0 ? beyond : value);
      sum += d, squares += d * d, weighted += d * cell * cell;
    }
    pieces_.row(piece) << log_det.value(), total(sum), total(squares), total(weighted);
  });
  out.log_det = pieces_.col(0).sum();
  inverse_sum_ = pieces_.col(1).sum(), inverse_squares_ = pieces_.col(2).sum();

  Sensitivity& sensitivity = out.sensitivity = {0, kRoundoff, inverse_sum_};
  for (Index k = 0; k < design_.rank(); ++k) {
    Factor& own = factors_[k];
    const Index n = design_.shape[k];
    own.most.head(n) = own.largest_other / (own.values.array() * own.largest_other + tau);
    sensitivity.whitening += systems[k]->rounding * own.most.maxCoeff();
    const double error = kRoundoff * std::sqrt(own.values.maxCoeff());
    const double bound = error * own.most.sum() * double(design_.size / n);
    sensitivity.log_det +=
        bound < kIdleRounding ? bound : error * as_vector(level_sums(k), n).cwiseAbs().sum();
  }
  return pieces_.col(3).sum();
}

const double* GridSpectrum::level_sums(Index k) {
  if (!factors_[k].summed) sum_levels(k, 0);
  return factors_[k].w.data();
}

void GridSpectrum::sum_levels(Index k, Index slopes) {
  Factor& own = factors_[k];
  const Index length = own.others.size();
  own.by_fibre.setZero();
  for (Index a = 0; a < design_.shape[k]; ++a) {
    if (design_.size > kParallelFlops && a % 16 == 15) checkpoint();
    const double value = own.values[a];
    Vec first{}, second{}, third{}, mixed{};
    for (Index f = 0; f < length; f += kLanes) {
      const Vec other = load(&own.others[f]), d = 1.0 / (value * other + tau), w = other * d;
      first += w, second += w * w, third += w * w * w, mixed += w * d;
      for (Index i = 0; i < slopes; ++i) {
        double* sums = &own.by_fibre(i, f);
        store(sums, load(sums) + own.diagonals(i, a) * value * (w * d));
      }
    }
    own.w[a] = total(first), own.w2[a] = total(second), own.w3[a] = total(third);
    own.wd[a] = total(mixed);
  }
  own.summed = true;
}

// Two levels' sum of w_a w_b is the divided difference of their sums of w, since 1 / w_a - 1 / w_b
// is the gap between their eigenvalues. A single factor has one term in that sum.
void GridSpectrum::add_off_diagonals(Index k, const Eigensystem& system, Matrix& gram) {
  const Factor& own = factors_[k];
  const auto [first, count] = parameters_.of_factor(k);
  for (Index block = 0, top = 0; block < Index(system.vectors.size()); ++block) {
    const Index n = system.vectors[block].rows(), room = count > 1 ? n * (n + 2 * kLanes) / 2 : 0;
    double* weighted = work_.reserve(count * room);
    Index used = 0;
    Vec alone{};
    for (Index row = 0, a = top; row < n; ++row, ++a) {
      if (row % 256 == 255) checkpoint();
      for (Index column = row + 1, b = a + 1; column < n; column += kLanes, b += kLanes) {
        const Index width = std::min(kLanes, n - column);
        const Vec gap = load_first(&own.values[b], width) - own.values[a];
        const Vec near =
            own.w2[a] + load(&own.w2[b]) + gap * (load(&own.w3[b]) - own.w3[a]) * (1.0 / 3);
        const auto close =
            magnitude(gap) * larger(load(&own.most[b]), own.most[a] - Vec{}) < kClose;
        const Vec twice =
            design_.rank() == 1
                ? 2 * own.w[a] * load(&own.w[b])
                : larger(close ? near : 2.0 * (own.w[a] - load(&own.w[b])) / gap, Vec{});
        if (count == 1) {
          const Vec entry = load_first(&system.slopes[0][block](row, column), width);
          alone += twice * entry * entry;
          continue;
        }
        const Vec root = square_root(twice);
        for (Index i = 0; i < count; ++i) {
          store(weighted + i * room + used,
                root * load_first(&system.slopes[i][block](row, column), width));
        }
        used += kLanes;
      }
    }
    gram(first, first) += total(alone);
    const double* rows[kMaxKernelParameters];
    for (Index i = 0; i < count; ++i) rows[i] = weighted + i * room;
    if (used > 0) add_inner_products(rows, count, used, &gram(first, first), gram.cols());
    top += n;
  }
}

// The inner products of the diagonals of B_i, for factor k's parameters with its own and later
// ones.
void GridSpectrum::add_diagonals(Index k, Evaluation& out) {
  const Factor& own = factors_[k];
  const auto [first, count] = parameters_.of_factor(k);
  const Index n = design_.shape[k], fibres = design_.size / n;
  double* work = work_.reserve(std::max(n, fibres));
  for (Index i = 0; i < count; ++i) {
    const double* diagonal = &own.diagonals(i, 0);
    out.trace[first + i] = dot(diagonal, own.w.data(), n) / double(design_.size);
    as_vector(work, n) = as_vector(diagonal, n).cwiseProduct(own.w2.head(n));
    for (Index j = 0; j <= i; ++j)
      out.schur(first + i, first + j) += dot(work, &own.diagonals(j, 0), n);
  }
  for (Index later = k + 1; later < design_.rank(); ++later) {
    const Parameters::Run run = parameters_.of_factor(later);
    for (Index j = 0; j < run.count; ++j) {
      fill_others(k, design_.shape, work, later, &factors_[later].diagonals(j, 0));
      for (Index i = 0; i < count; ++i)
        out.schur(run.first + j, first + i) = dot(&own.by_fibre(i, 0), work, fibres);
    }
  }
}

// The nugget's B is diag(tau d). Where that is near the identity, its difference from the identity,
// -diag(l d), has the same centred form and keeps more digits.
void GridSpectrum::add_nugget(Evaluation& out) {
  const Index nugget = parameters_.nugget();
  const double n = double(design_.size), share = tau * inverse_sum_ / n;
  const bool mostly = share > 0.5;
  const auto against = [&](const Factor& own, const double* diagonal) {
    const Index size = own.values.size();
    const auto entries = as_vector(diagonal, size);
    return mostly ? -entries.cwiseProduct(own.values).dot(own.w2.head(size))
                  : tau * entries.dot(own.wd.head(size));
  };
  const Factor& leading = factors_[0];
  const double mean =
      mostly ? -dot(leading.values.data(), leading.w.data(), design_.shape[0]) / n : share;
  for (Index k = 0; k < design_.rank(); ++k) {
    const auto [first, count] = parameters_.of_factor(k);
    for (Index i = 0; i < count; ++i) {
      out.schur(std::max(nugget, first + i), std::min(nugget, first + i)) =
          against(factors_[k], &factors_[k].diagonals(i, 0)) - n * mean * out.trace[first + i];
    }
  }
  const double squares =
      mostly ? -against(leading, leading.values.data()) : tau * tau * inverse_squares_;
  out.schur(nugget, nugget) = squares - n * mean * mean;
  out.trace[nugget] = share;
  errors_[nugget] = kSumError * squares;
}

void GridSpectrum::information(const std::vector<const Eigensystem*>& systems, Evaluation& out) {
  const Index size = parameters_.size(), nugget = parameters_.nugget();
  out.schur.setZero();
  for (Index k = 0; k < design_.rank(); ++k) {
    Factor& own = factors_[k];
    for (Index i = 0; i < own.diagonals.rows(); ++i) {
      double* entry = &own.diagonals(i, 0);
      for (const Matrix& block : systems[k]->slopes[i]) {
        for (Index a = 0; a < block.rows(); ++a) *entry++ = block(a, a);
      }
    }
    sum_levels(k, own.by_fibre.rows());
    add_off_diagonals(k, *systems[k], out.schur);
  }
  errors_ = (design_.rank() > 1) * kDividedError * out.schur.diagonal();
  for (Index k = 0; k < design_.rank(); ++k) add_diagonals(k, out);
  errors_ += kSumError * out.schur.diagonal();
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j <= i && i != nugget; ++j)
      out.schur(i, j) -= j == nugget ? 0 : double(design_.size) * out.trace[i] * out.trace[j];
  }
  if (nugget >= 0) add_nugget(out);
  for (Index i = 0; i < size; ++i) {
    out.slope_squares[i] = std::max(out.schur(i, i), errors_[i]);
    if (errors_[i] > 0)
      out.sensitivity.products =
          std::max(out.sensitivity.products, errors_[i] / out.slope_squares[i]);
  }
}

}  // namespace krongp
