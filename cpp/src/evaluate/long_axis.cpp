#include "evaluate/long_axis.hpp"

#include <atomic>

#include "support/session.hpp"

namespace krongp {
namespace {

// The numbers in a slab from which its series repay threads.
constexpr Index kParallelNumbers = 30000;

}  // namespace

LongAxis::LongAxis(const Problem& problem, const double* u, const Vector& eigenvalues,
                   bool with_slopes)
    : factor(problem.long_factor),
      correlation(problem.design->factors[factor]),
      view(problem.design->shape, factor),
      length(view.size),
      count(view.fibres()),
      distinct(problem.has_nugget() ? count : 1),
      shape_(problem.design->shape) {
  if (problem.has_nugget()) ratios = problem.tau(u) * eigenvalues.cwiseInverse();
  std::atomic<bool> factored{true};
  for (auto& series : distinct)
    series = problem.design->solvers[factor]->make_series(problem.has_nugget());
  const auto factor_series = [&](Index j) {
    checkpoint();
    Perturbation added = problem.perturbation(factor);
    added.nugget = ratio(j);
    if (j > 0) distinct[j]->borrow(*distinct[0]);
    if (factored && !distinct[j]->factor(problem.part(factor, u), added, with_slopes))
      factored = false;
  };
  const Index first = distinct[0]->lends();
  if (first > 0) factor_series(0);
  parallel_for(Index(distinct.size()) - first, problem.design->size > kParallelNumbers,
               [&](Index j, int) { factor_series(first + j); });
  valid = factored;
}

Slab LongAxis::to_slab(const Vector& grid) const {
  Vector out(grid.size());
  const Shape& order = correlation.levels.order;
  for (Index j = 0; j < count; ++j) {
    const double* fibre = &grid[view.at(j, 0)];
    for (Index t = 0; t < length; ++t) out[j * length + t] = fibre[order[t] * view.inner];
  }
  return {std::move(out), length};
}

Vector LongAxis::to_grid(const Vector& slab) const {
  Vector out(slab.size());
  const Shape& order = correlation.levels.order;
  for (Index j = 0; j < count; ++j) {
    double* fibre = &out[view.at(j, 0)];
    for (Index t = 0; t < length; ++t) fibre[order[t] * view.inner] = slab[j * length + t];
  }
  return out;
}

void LongAxis::each(Slab& slab,
                    const std::function<void(const Series&, const Strip&, Index)>& apply) const {
  parallel_for(count, slab.values.size() > kParallelNumbers, [&](Index j, int) {
    if (slab.each() > kParallelNumbers || j % 16 == 15) checkpoint();
    apply(series(j), slab.strip(j), j);
  });
}

void LongAxis::whiten(Slab& slab) const {
  each(slab, [](const Series& own, const Strip& strip, Index) { own.whiten(strip); });
}

void LongAxis::adjoint(Slab& slab) const {
  each(slab, [](const Series& own, const Strip& strip, Index) { own.adjoint(strip); });
}

AxisView LongAxis::seen_from(Index other, Index inner) const {
  Shape shape = shape_;
  shape[factor] = 1;
  shape.push_back(inner);
  return {shape, other};
}

Vector LongAxis::inverse_diagonals() const {
  Vector out(count * length);
  parallel_for(Index(distinct.size()), out.size() > kParallelNumbers, [&](Index j, int) {
    out.segment(j * length, length) = distinct[j]->inverse_diagonal();
  });
  for (Index j = Index(distinct.size()); j < count; ++j)
    out.segment(j * length, length) = out.head(length);
  return out;
}

}  // namespace krongp
