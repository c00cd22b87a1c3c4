#include "evaluate/separable.hpp"

#include <numeric>

#include "evaluate/likelihood.hpp"
#include "linalg/simd.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// From this many cells, two factors make do with one copy of y, and take its fibres in blocks.
constexpr Index kFrugalCells = 1 << 22, kBlockFibres = 256;

}  // namespace

bool SeparableEvaluator::suits(const Problem& problem) {
  if (!problem.complete() || !problem.has_nugget()) return problem.complete();
  return problem.design->rank() == 1 &&
         (!problem.parameters->has_nugget() || problem.design->solvers[0]->takes_nugget());
}

SeparableEvaluator::SeparableEvaluator(const Problem& problem) : problem_(problem) {
  const Design& design = *problem.design;
  const MeanBasis& mean = *problem.mean;
  Shape core_shape;
  for (const Matrix& basis : mean.bases) core_shape.push_back(basis.rows());
  for (Index k = 0; k < design.rank(); ++k) {
    const FactorSolver& solver = *design.solvers[k];
    auto [first, count] = problem.parameters->of_factor(k);
    const bool noisy = problem.parameters->nugget() == first + count;
    count += noisy;
    Slot slot{&solver,
              first,
              count,
              design.size / design.shape[k],
              AxisView(core_shape, k),
              AxisView(design.shape, k),
              mean.bases[k]};
    solver.to_basis(mean.bases[k].data(), AxisView({core_shape[k], design.shape[k]}, 1),
                    slot.basis.data());
    slot.states.emplace_back(solver, noisy, core_shape[k]);
    slots_.push_back(std::move(slot));
  }
  core_ = spare_core_ = mean.core;
  moved_cores_.resize(problem.parameters->size(), core_.size());
  overlaps_.resize(problem.parameters->size(), mean.size() * mean.size());
  removed_.resize(problem.parameters->size());
  // Up to four factors every partial product is kept; beyond, two buffers take turns.
  const bool frugal = design.rank() == 2 && design.size >= kFrugalCells &&
                      design.solvers[0]->structured() && design.solvers[1]->structured() &&
                      std::min(design.shape[0], design.shape[1]) > 4 * kBlockFibres;
  stages_.resize(design.rank() == 4 ? 3 : frugal ? 1 : 2);
}

void SeparableEvaluator::replace_response(const Problem& problem) {
  problem_.response = problem.response;
  fresh_stages_ = 0;
}

void SeparableEvaluator::expect_grid(const Shape& nodes) {
  for (std::size_t k = 1; k < slots_.size(); ++k) {  // The first factor's values never return.
    Slot& slot = slots_[k];
    const Index count =
        states_to_keep(nodes, {slot.first, slot.count}, slot.solver->cost().storage);
    while (!slot.solver->structured() && Index(slot.states.size()) < count)
      slot.states.emplace_back(*slot.solver, false, slot.core.size);
  }
}

double* SeparableEvaluator::stage(Index k) {
  return stages_[k % stages_.size()].reserve(problem_.design->size);
}

bool SeparableEvaluator::evaluate(const double* u, const Request& request, Evaluation& out) {
  if (!update_factors(u, request)) return false;
  out.log_det = 0;
  out.sensitivity = {};
  for (Slot& slot : slots_) {
    out.log_det += double(slot.fibres) * slot.factored().log_det;
    out.sensitivity.add_factor(slot.state().sensitivity, double(slot.fibres));
  }
  whiten_mean(out);
  if (request.information != Information::none) information(request.information, out);
  if (request.data) fit_data(request.score || request.gradient_of, out);
  if (request.score) score(out);
  if (request.gradient_of) gradient(u, request.gradient_of->weight(out), out);
  return true;
}

bool SeparableEvaluator::update_factors(const double* u, const Request& request) {
  const bool slopes = request.information != Information::none;
  for (Index k = 0; k < Index(slots_.size()); ++k) {
    Slot& slot = slots_[k];
    const auto usable = [&](Index s) {
      return slot.states[s].holds(u + slot.first, slopes) && (!request.score || s == slot.newest);
    };
    if (usable(slot.current)) continue;
    fresh_stages_ = std::min(fresh_stages_, k);
    const Index count = Index(slot.states.size());
    for (slot.current = 0; slot.current < count && !usable(slot.current);) ++slot.current;
    if (slot.current < count) continue;
    Factorization& previous = *slot.states[slot.newest].factored;
    slot.current = slot.newest = slot.newest + 1 < count ? slot.newest + 1 : 0;
    if (count > 1) slot.state().factored->take_slopes_storage(previous);
    if (!slot.state().compute(slot.basis, u + slot.first, problem_.diagonal_perturbation(k, u),
                              slopes))
      return false;
  }
  return true;
}

void SeparableEvaluator::whiten_mean(Evaluation& out) {
  const Index q = core_.rows();
  const double* from = problem_.mean->core.data();
  for (Slot& slot : slots_) {
    const AxisView& axis = slot.core;
    apply_along(slot.state().t.data(), axis.size, axis.size, from, q * axis.outer, axis.inner,
                spare_core_.data());
    core_.swap(spare_core_);
    from = core_.data();
  }
  orthonormalize(core_.data(), q, core_.cols(), out.root.data());
  out.log_det_gram = log_det_from_root(out.root.data(), q) + problem_.mean->log_det_user;
}

void SeparableEvaluator::information(Information kind, Evaluation& out) {
  const Index q = kind == Information::restricted ? core_.rows() : 0, width = core_.cols();
  for (Slot& slot : slots_) {
    const FactorState& state = slot.state();
    const Factorization& factored = slot.factored();
    const Index p = slot.count, c = slot.core.size;
    const auto apply = [&](const Matrix& matrices, Index which, double* to) {
      apply_along(matrices.data() + which * c * c, c, c, core_.data(), q * slot.core.outer,
                  slot.core.inner, to);
    };
    for (Index a = 0, i = slot.first; a < p; ++a, ++i) {
      double *moved = moved_cores_.row(i).data(), *overlap = overlaps_.row(i).data();
      apply(state.single, a, moved);
      apply_along(core_.data(), q, width, moved, q, 1, overlap);
      removed_[i] = 0;
      for (Index j = 0; j < q; ++j) removed_[i] += overlap[j * q + j];
      for (Index j = 0; j <= i; ++j) {
        double entry = dot(overlap, overlaps_.row(j).data(), q * q);
        if (j < slot.first) {
          entry -= 2 * dot(moved, moved_cores_.row(j).data(), q * width);
        } else {
          apply(state.paired, a * p + j - slot.first, spare_core_.data());
          entry += double(slot.fibres) * factored.gram(a, j - slot.first) -
                   2 * dot(core_.data(), spare_core_.data(), q * width);
        }
        out.schur(i, j) = entry;
      }
      out.trace[i] = factored.means[a];
      out.slope_squares[i] = double(slot.fibres) * factored.gram(a, a);
    }
  }
  out.finish_information(removed_, double(problem_.design->size - q));
}

void SeparableEvaluator::fit_data(bool keep_residual, Evaluation& out) {
  const Index last = Index(slots_.size()) - 1, q = core_.rows();
  if (last > Index(stages_.size())) fresh_stages_ = 0;
  const double* whitened =
      fresh_stages_ ? stage(fresh_stages_ - 1) : problem_.response->in_bases().data();
  const bool in_place = keep_residual && stages_.size() == 1;
  for (; !in_place && fresh_stages_ < last; ++fresh_stages_) {
    Slot& slot = slots_[fresh_stages_];
    slot.factored().whiten_leading(whitened, slot.fibres, stage(fresh_stages_), nullptr);
    whitened = stage(fresh_stages_);
  }
  if (keep_residual) fresh_stages_ = 0;

  // The last product is summed as it is made, and stored only on demand.
  Slot& end = slots_[last];
  const Index room = end.fibres * end.core.size;
  double *sums = sums_[0].reserve(room), *spare = sums_[1].reserve(room);
  const Projections projections{end.state().z.data(), end.core.size, sums};
  const double squares =
      in_place ? whiten_in_place(projections)
               : end.factored().whiten_leading(whitened, end.fibres,
                                               keep_residual ? stage(last) : nullptr, &projections);
  for (Index k = 0, inner = room; q > 0 && k < last; ++k) {
    const Matrix& z = slots_[k].state().z;
    inner /= z.cols();
    apply_along(z.data(), z.rows(), z.cols(), sums, slots_[k].core.outer, inner, spare);
    std::swap(sums, spare);
  }
  apply_along(core_.data(), q, core_.cols(), sums, 1, 1, out.theta.data());
  out.s2 = squares - dot(out.theta.data(), out.theta.data(), q);

  // y was detrended, so this difference seldom loses as much as four bits.
  if (!keep_residual && !(out.s2 > squares / 16)) return fit_data(true, out);
  if (keep_residual && q > 0) subtract_mean(out);
  solve_upper(out.root.data(), q, out.theta.data());
}

// Calls visit(some rows of the stage, transposed; the first one's position; how many they are).
template <class Visit>
void SeparableEvaluator::each_block_of_rows(const Visit& visit) {
  const Index rows = problem_.design->shape[0], width = problem_.design->shape[1];
  for (Index first = 0; first < rows; first += kBlockFibres) {
    const Index count = std::min(kBlockFibres, rows - first);
    transpose(stage(0) + first * width, width, block_.reserve(count * width), count, count, width);
    visit(block_.data(), first, count);
  }
}

double SeparableEvaluator::whiten_in_place(const Projections& projections) {
  const Index rows = problem_.design->shape[0], width = problem_.design->shape[1];
  const auto y = as_matrix(problem_.response->in_bases().data(), rows, width);
  for (Index first = 0; first < width; first += kBlockFibres) {
    const Index count = std::min(kBlockFibres, width - first);
    as_matrix(block_.reserve(rows * count), rows, count) = y.middleCols(first, count);
    slots_[0].factored().whiten_leading(block_.data(), count, rows_.reserve(rows * count), nullptr);
    transpose(rows_.data(), rows, stage(0) + first, width, count, rows);
  }
  double squares = 0;
  each_block_of_rows([&](const double* block, Index first, Index count) {
    const Projections own{projections.basis, projections.count,
                          projections.out + first * projections.count};
    squares += slots_[1].factored().whiten_leading(block, count, stage(0) + first * width, &own);
  });
  return squares;
}

// Turns the whitened y in the last stage into the residual, and sums its squares.
void SeparableEvaluator::subtract_mean(Evaluation& out) {
  const Index last = Index(slots_.size()) - 1, q = core_.rows(), n = problem_.design->size;
  double *sums = sums_[0].data(), *spare = sums_[1].data();
  std::fill_n(sums, core_.cols(), 0.0);
  for (Index j = 0; j < q; ++j) add_scaled(out.theta[j], &core_(j, 0), sums, core_.cols());
  for (Index k = 0, outer = 1; k < last; ++k) {
    const Matrix& z = slots_[k].state().z;
    std::fill_n(spare, outer * z.cols() * slots_[k].core.inner, 0.0);
    for (Index o = 0, inner = slots_[k].core.inner; o < outer; ++o) {
      for (Index i = 0; i < z.cols(); ++i) {
        for (Index c = 0; c < z.rows(); ++c) {
          add_scaled(z(c, i), sums + (o * z.rows() + c) * inner, spare + (o * z.cols() + i) * inner,
                     inner);
        }
      }
    }
    outer *= z.cols();
    std::swap(sums, spare);
  }
  const Matrix& z = slots_[last].state().z;
  double* rows = stage(last);
  parallel_ranges(n, [&](Index first, Index stop) {  // Each takes the rows that start in it.
    for (Index i = (first + z.cols() - 1) / z.cols(); i * z.cols() < stop; ++i) {
      double* row = rows + i * z.cols();
      for (Index c = 0; c < z.rows(); ++c)
        add_scaled(-sums[i * z.rows() + c], z.row(c).data(), row, z.cols());
      spare[i] = dot(row, row, z.cols());
    }
  });
  out.s2 = std::accumulate(spare, spare + slots_[last].fibres, 0.0);
}

void SeparableEvaluator::score(Evaluation& out) {
  const Index last = Index(slots_.size()) - 1;
  for (Index k = 0; k <= last; ++k) {
    Slot& slot = slots_[k];
    double* sums = out.quadratic.data() + slot.first;
    if (stages_.size() == 1 && k == last) {
      Vector part = as_vector(sums, slot.count).setZero();
      each_block_of_rows([&](const double* block, Index, Index count) {
        slot.factored().slope_forms(block, count, nullptr, part.data());
        as_vector(sums, slot.count) += part;
      });
    } else {
      slot.factored().slope_forms(
          stage(last + k % 2), slot.fibres,
          k < last && stages_.size() > 1 ? stage(last + (k + 1) % 2) : nullptr, sums);
    }
    for (Index i = 0; i < slot.count; ++i) sums[i] += slot.factored().means[i] * out.s2;
  }
}

// Whitened, weight Q y y' Q - Q is the outer products of the residual and the mean's columns, less
// the identity. Each factor contracts its fibres of those with its derivatives.
void SeparableEvaluator::gradient(const double* u, double weight, Evaluation& out) {
  const Index last = Index(slots_.size()) - 1;
  for (Index k = 0; k <= last; ++k) {
    Slot& slot = slots_[k];
    const Index n = problem_.design->shape[k], c = slot.core.size, extra = c ? core_.size() / c : 0;
    auto rows = as_matrix(rows_.reserve((slot.fibres + extra) * n), slot.fibres + extra, n);
    unfold(stage(last), slot.cells, rows.data());
    AxisView cores = slot.core;
    cores.outer *= core_.rows();
    unfold(core_.data(), cores, spare_core_.data());
    spare_core_ /= std::sqrt(weight);
    multiply(as_matrix(spare_core_.data(), extra, c), slot.state().z, rows.bottomRows(extra));
    slot.state().factored->contract(u + slot.first, problem_.diagonal_perturbation(k, u), rows,
                                    double(slot.fibres) / weight, &out.gradient[slot.first]);
  }
  out.gradient *= weight / 2;
}

}  // namespace krongp
