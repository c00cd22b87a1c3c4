// SpectralEvaluator: the information, the score and the gradient.
#include "evaluate/rounding.hpp"
#include "evaluate/spectral.hpp"
#include "linalg/gemm.hpp"
#include "support/session.hpp"

namespace krongp {

void SpectralEvaluator::apply_slope(Index i, const Shape& shape, const double* others,
                                    const double* in, double* out) {
  const Index k = (*problem_.parameters)[i].factor;
  const AxisView axis(shape, k);
  const Index slab = axis.size * axis.inner;
  for (Index b = 0, top = 0; top < axis.size; ++b) {
    const Matrix& slope = systems_[k]->slopes[i - slots_[k].first][b];
    const Index size = slope.rows();
    if (axis.inner == 1) {
      gemm({in + top, slab}, {slope.data(), size}, axis.outer, size, size, out + top, slab);
    }
    for (Index o = 0, at = top * axis.inner; axis.inner > 1 && o < axis.outer; ++o, at += slab) {
      if (o % 64 == 63) checkpoint();
      gemm({slope.data(), size}, {in + at, axis.inner}, size, size, axis.inner, out + at,
           axis.inner);
    }
    top += size;
  }
  scale_fibres(others, axis, out);
}

void SpectralEvaluator::information(Information kind, Evaluation& out) {
  const Parameters& parameters = *problem_.parameters;
  const Index count = parameters.size(), size = z_.cols();
  const Index q = kind == Information::restricted ? z_.rows() : 0;
  spectrum_.information(systems_, out);
  removed_.setZero(count);
  if (q > 0 && moved_.size() == 0) {
    moved_.resize(count, size), along_.resize(count, q);
    for (Index i = 0; i < count; ++i) moved_rows_.push_back(&moved_(i, 0));
  }
  gram_.setZero(count, count);
  auto solved = as_vector(solved_.reserve(size), size);
  double* others = work_.reserve(size);
  for (Index c = 0; c < q; ++c) {  // Each row of moved_ becomes C_i times this column.
    const auto column = as_vector(&z_(c, 0), size);
    solved = column.cwiseProduct(root_d_);
    for (Index i = 0; i < count; ++i) {
      const Index k = parameters[i].factor;
      auto moved = as_vector(&moved_(i, 0), size);
      if (k >= 0 && i == slots_[k].first) spectrum_.fill_others(k, support_, others);
      if (k >= 0) apply_slope(i, support_, others, solved.data(), moved.data());
      if (k < 0) moved = spectrum_.tau * solved;
      moved = moved.cwiseProduct(root_d_) - out.trace[i] * column;
      apply_along(z_.data(), q, size, moved.data(), 1, 1, &along_(i, 0));
      removed_[i] += along_(i, c);
      for (Index j = 0; j <= i; ++j) out.schur(i, j) += dot(&along_(i, 0), &along_(j, 0), q);
    }
    add_inner_products(moved_rows_.data(), count, size, gram_.data(), count);
  }
  out.schur -= 2 * gram_;
  out.finish_information(removed_, double(problem_.design->size - q));
}

void SpectralEvaluator::solve(const double* whitened, bool with_data) {
  const Index n = problem_.design->size, width = support_.back();
  auto solved = as_vector(solved_.reserve(n), n);
  if (with_data && y_.size() < n) {
    solved = as_vector(stage(Index(slots_.size()) - 1), n).array() /
             (as_vector(spectrum_.products(), n).array() + spectrum_.tau);
  } else if (y_.size() < n) {
    solved.setZero();
  }
  Index at = 0;
  for (Index start : support_rows_) {
    solved.segment(start, width) =
        as_vector(whitened + at, width).cwiseProduct(root_d_.segment(at, width));
    at += width;
  }
}

// An error in factor k's matrix reaches a cell in proportion to its o. On a large grid few cells
// have a large one, and the worst case is far from the truth.
void SpectralEvaluator::bound_rounding(Evaluation& out) {
  const Design& design = *problem_.design;
  const double n = double(design.size), worst = out.sensitivity.whitening;
  // Beyond the second test the errors are no longer linear.
  if (n * worst < kTrustedRounding / 100 || worst > kTrustedRounding) return;
  solve(residual_.data(), true);
  double* weighted = work_.reserve(design.size);
  double overall = kRoundoff;
  for (Index k = 0; k < design.rank(); ++k) {
    std::copy_n(solved_.data(), design.size, weighted);
    scale_fibres(spectrum_.others(k), AxisView(design.shape, k), weighted);
    const double of_data = std::abs(dot(weighted, solved_.data(), design.size)) / out.s2;
    const double of_all = as_vector(spectrum_.level_sums(k), design.shape[k]).cwiseAbs().sum() / n;
    overall += systems_[k]->rounding * (of_data + of_all);
  }
  out.sensitivity.overall = overall;
}

void SpectralEvaluator::score(Evaluation& out) {
  const Design& design = *problem_.design;
  solve(residual_.data(), true);
  const double* solved = solved_.data();
  double* moved = work_.reserve(design.size);
  for (Index i = 0; i < out.quadratic.size(); ++i) {
    const Index k = (*problem_.parameters)[i].factor;
    if (k >= 0) apply_slope(i, design.shape, spectrum_.others(k), solved, moved);
    out.quadratic[i] =
        k >= 0 ? dot(solved, moved, design.size) : spectrum_.tau * dot(solved, solved, design.size);
  }
}

// Rotated, weight Q y y' Q - Q is the outer products of the solved residual and columns of the
// mean, less diag(d). Each factor contracts its fibres of those with its derivatives.
void SpectralEvaluator::gradient(const double* u, double weight, Evaluation& out) {
  const Design& design = *problem_.design;
  const Index n = design.size, terms = z_.rows() + 1;
  double* rows = work_.reserve(terms * n);
  for (Index k = 0; k < design.rank(); ++k) {
    const AxisView axis(design.shape, k);
    const Index fibres = axis.fibres();
    double *scales = scales_.reserve(terms * fibres), squares = 0;
    for (Index t = 0; t < terms; ++t) {
      solve(t == 0 ? residual_.data() : &z_(t - 1, 0), t == 0);
      unfold(solved_.data(), axis, rows + t * n);
      as_vector(scales + t * fibres, fibres) =
          (t == 0 ? weight : 1) * as_vector(spectrum_.others(k), fibres);
      squares += (t == 0 ? weight : 1) * dot(solved_.data(), solved_.data(), n);
    }
    Slot& slot = slots_[k];
    slot.diagonalizer->contract(u + slot.first, *systems_[k],
                                as_matrix(rows, terms * fibres, axis.size), scales,
                                spectrum_.level_sums(k), &out.gradient[slot.first]);
    if (const Index i = problem_.parameters->nugget(); i >= 0)
      out.gradient[i] = spectrum_.tau * (squares - spectrum_.inverse_sum());
  }
  out.gradient /= 2;
}

}  // namespace krongp
