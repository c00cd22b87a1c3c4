// SpectralEvaluator: the factors' states, and the likelihood.
#include "evaluate/spectral.hpp"

#include "evaluate/likelihood.hpp"
#include "linalg/gemm.hpp"
#include "linalg/simd.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {

bool SpectralEvaluator::suits(const Problem& problem) {
  const auto& solvers = problem.design->solvers;
  return problem.complete() && problem.has_nugget() && problem.long_factor < 0 &&
         std::all_of(
             solvers.begin(), solvers.end(), [](auto& each) { return each->takes_nugget(); });
}

SpectralEvaluator::SpectralEvaluator(const Problem& problem, Points points)
    : problem_(problem), points_(points), spectrum_(problem), systems_(problem.design->rank()) {
  const Design& design = *problem.design;
  for (Index k = 0; k < design.rank(); ++k) {
    const FactorSolver& solver = *design.solvers[k];
    const auto [first, count] = problem.parameters->of_factor(k);
    const Matrix columns = problem.mean->bases[k].transpose();
    Slot slot{solver.make_diagonalizer(), first, count, columns};
    solver.to_basis(columns.data(), AxisView({columns.rows(), columns.cols()}, 0),
                    slot.basis.data());
    slot.states.push_back({Vector::Constant(count, NAN)});
    slots_.push_back(std::move(slot));
  }
  // Up to four factors every partial product is kept; beyond, two buffers take turns.
  stages_.resize(design.rank() <= 4 ? design.rank() : 2);
  find_support();
}

void SpectralEvaluator::find_support() {
  const Design& design = *problem_.design;
  support_rows_ = {0};
  for (Index k = 0; k < design.rank(); ++k) {
    const Slot& slot = slots_[k];
    Index levels = 0;
    for (Index size : slot.diagonalizer->blocks()) {
      if (levels > 0 && slot.basis.bottomRows(design.shape[k] - levels).isZero(0)) break;
      levels += size;
    }
    support_.push_back(levels);
    Shape rows;
    for (Index start : support_rows_) {
      for (Index a = 0; a < (k + 1 < design.rank() ? levels : 1); ++a)
        rows.push_back(start * design.shape[k] + a);
    }
    support_rows_.swap(rows);
  }
  const Index size = Index(support_rows_.size()) * support_.back();
  x_.resize(problem_.mean->size(), size), z_.resize(x_.rows(), size);
  y_.resize(size), root_d_.resize(size), residual_.resize(size);
}

void SpectralEvaluator::replace_response(const Problem& problem) {
  problem_.response = problem.response;
  fresh_stages_ = 0;
}

void SpectralEvaluator::expect_grid(const Shape& nodes) {
  for (std::size_t k = 1; k < slots_.size(); ++k) {  // The first factor's values never return.
    Slot& slot = slots_[k];
    const double each = 2 * problem_.design->solvers[k]->cost().storage * double(slot.count + 1);
    while (Index(slot.states.size()) < states_to_keep(nodes, {slot.first, slot.count}, each))
      slot.states.push_back({Vector::Constant(slot.count, NAN)});
  }
}

bool SpectralEvaluator::evaluate(const double* u, const Request& request, Evaluation& out) {
  const Index rank = Index(slots_.size()), q = z_.rows();
  for (Index k = 0; k < rank; ++k) update_factor(k, u, request.information != Information::none);
  if (request.data && fresh_stages_ < rank) rotate_data();
  const double beyond_support =
      spectrum_.set(systems_, problem_.tau(u), request.data ? stage(rank - 1) : nullptr, out);
  // A nugget that is nothing beside the rounding of a zero eigenvalue leaves the matrix singular.
  if (!std::isfinite(out.log_det) || !(out.sensitivity.whitening < 1 / kRoundoff)) return false;
  whiten_mean(out);
  if (request.information != Information::none) information(request.information, out);
  if (!request.data) return true;
  residual_ = y_.cwiseProduct(root_d_);
  out.theta.setZero();
  orthogonalize(z_.data(), q, z_.cols(), residual_.data(), out.theta.data(), 1);
  solve_upper(out.root.data(), q, out.theta.data());
  out.s2 = beyond_support + residual_.squaredNorm();
  if (points_ == Points::any && !request.score && !request.gradient_of) bound_rounding(out);
  if (request.score) score(out);
  if (request.gradient_of) gradient(u, request.gradient_of->weight(out), out);
  return true;
}

void SpectralEvaluator::update_factor(Index k, const double* u, bool with_slopes) {
  Slot& slot = slots_[k];
  const auto point = as_vector(u + slot.first, slot.count);
  if (slot.state().point != point) {
    fresh_stages_ = std::min(fresh_stages_, k);
    fresh_mean_ = false;
    const auto found = std::find_if(slot.states.begin(), slot.states.end(),
                                    [&](const Decomposed& each) { return each.point == point; });
    slot.current = found != slot.states.end()
                       ? found - slot.states.begin()
                       : slot.newest = (slot.newest + 1) % Index(slot.states.size());
  }
  Decomposed& state = slot.state();
  if (state.point != point) {
    state.point[0] = NAN;  // until it is whole
    state.has_slopes = false;
    slot.diagonalizer->decompose(point.data(), problem_.perturbation(k), state.system);
    state.basis.resize(support_[k], slot.basis.cols());
    for (Index b = 0, top = 0; top < support_[k]; top += state.system.vectors[b++].rows()) {
      const Matrix& vectors = state.system.vectors[b];
      multiply(vectors, slot.basis.middleRows(top, vectors.rows()),
               state.basis.middleRows(top, vectors.rows()));
    }
    state.point = point;
  }
  if (with_slopes && !state.has_slopes) {
    slot.diagonalizer->add_slopes(point.data(), problem_.perturbation(k), state.system);
    state.has_slopes = true;
  }
  systems_[k] = &state.system;
}

// Each product moves the leading axis to the end, so that the last leaves them in their own order.
void SpectralEvaluator::rotate_data() {
  const Design& design = *problem_.design;
  const Index rank = design.rank();
  const Index from = rank > Index(stages_.size()) ? 0 : fresh_stages_;
  fresh_stages_ = from;
  for (Index k = from; k < rank; ++k) {
    const double* in = k > 0 ? stage(k - 1) : problem_.response->in_bases().data();
    const Index n = design.shape[k], fibres = design.size / n;
    Index top = 0;
    for (const Matrix& vectors : systems_[k]->vectors) {
      const Index size = vectors.rows();
      gemm({in + top * fibres, fibres, true}, {vectors.data(), size, true}, fibres, size, size,
           stage(k) + top, n);
      top += size;
    }
  }
  double *rotated = stage(rank - 1), *to = y_.data();
  for (Index start : support_rows_) {
    to = std::copy_n(rotated + start, support_.back(), to);
    std::fill_n(rotated + start, support_.back(), 0.0);
  }
  fresh_stages_ = rank;
}

void SpectralEvaluator::rotate_mean() {
  const Matrix& core = problem_.mean->core;
  const double* from = core.data();
  double* spare = z_.data();
  // The two take turns, and the last product lands in x_.
  double* to = x_.data();
  if (slots_.size() % 2 == 0) std::swap(to, spare);
  for (Index k = Index(slots_.size()) - 1, outer = core.size(), inner = 1; k >= 0; --k) {
    const Matrix& basis = slots_[k].state().basis;
    outer /= basis.cols();
    apply_along(basis.data(), basis.rows(), basis.cols(), from, outer, inner, to);
    inner *= basis.rows();
    from = to;
    std::swap(to, spare);
  }
  fresh_mean_ = true;
}

void SpectralEvaluator::whiten_mean(Evaluation& out) {
  const Index q = z_.rows(), width = support_.back();
  if (!fresh_mean_ && q > 0) rotate_mean();
  double* root = root_d_.data();
  for (Index start : support_rows_) root = std::copy_n(spectrum_.products() + start, width, root);
  for (Index at = 0; at < root_d_.size(); at += kLanes) {
    const Index count = std::min(kLanes, root_d_.size() - at);
    const Vec value = load_first(&root_d_[at], count) + spectrum_.tau;
    store_first(&root_d_[at], 1.0 / square_root(value), count);
  }
  for (Index c = 0; c < q; ++c) z_.row(c) = x_.row(c).cwiseProduct(root_d_.transpose());
  orthonormalize(z_.data(), q, z_.cols(), out.root.data());
  out.log_det_gram = log_det_from_root(out.root.data(), q) + problem_.mean->log_det_user;
}

}  // namespace krongp
