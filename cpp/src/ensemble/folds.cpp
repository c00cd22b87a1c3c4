#include "ensemble/folds.hpp"

#include "kernels/levels.hpp"
#include "support/random.hpp"

namespace krongp {
namespace {

// With ten folds each fit has nearly all the runs. From this many runs on, five tell as much.
constexpr Index kFolds = 10, kManyRuns = 500;
// A fold's error is known well enough from this many of its cells.
constexpr Index kMostCells = 1000;

// The distinct levels that may be left out, in the order in which they are dealt to the folds.
Shape foldable(const Factor& factor, const Levels& levels, bool on_grid, Random& random) {
  Shape distinct;
  for (Index level : levels.order) {
    if (levels.first[level] == level) distinct.push_back(level);
  }
  // An axis keeps its ends, since no prediction within the grid has to go beyond them.
  if (on_grid && factor.columns == 1) return {distinct.begin() + 1, std::max(distinct.begin() + 1, distinct.end() - 1)};
  if (distinct.size() < 3) return {};
  for (Index i = 1; i < Index(distinct.size()); ++i)
    std::swap(distinct[i], distinct[Index(random.uniform() * double(i + 1))]);
  return distinct;
}

// Takes back the levels without which a column would be constant.
void keep_columns_varying(const Factor& factor, const Levels& levels, Index fold, Shape& fold_of) {
  const auto points = as_matrix(factor.points.data(), Index(factor.levels()), Index(factor.columns));
  const auto stays = [&](Index a) { return fold_of[levels.first[a]] != fold; };
  Index one = 0;
  while (!stays(one)) ++one;
  for (Index c = 0; c < points.cols(); ++c) {
    Index other = -1;
    for (Index a = 0; a < points.rows(); ++a) {
      if (points(a, c) != points(one, c) && (other < 0 || stays(a))) other = a;
    }
    if (other >= 0 && !stays(other)) fold_of[levels.first[other]] = -1;
  }
}

}  // namespace

std::vector<Fold> make_folds(const Ensemble& runs, std::uint64_t seed) {
  const Index rank = Index(runs.factors.size()), n = runs.y.rows();
  const Index wanted = std::max<Index>(3, (n > kManyRuns && rank == 1 ? kFolds / 2 : kFolds) / rank);
  Random random(seed);
  std::vector<Fold> folds;
  for (Index k = 0; k < rank; ++k) {
    const Levels levels(runs.factors[k], true);
    const AxisView axis(runs.shape(), k);
    const Shape dealt = foldable(runs.factors[k], levels, rank > 1, random);
    const Index count = std::min(wanted, Index(dealt.size()));
    Shape fold_of(axis.size, -1);
    for (Index i = 0; i < Index(dealt.size()); ++i) fold_of[dealt[i]] = i % count;
    for (Index f = 0; f < count; ++f) {
      keep_columns_varying(runs.factors[k], levels, f, fold_of);
      Fold fold{k, {}, {}, {}};
      Shape cells;
      for (Index a = 0; a < axis.size; ++a) {
        if (fold_of[levels.first[a]] != f) fold.kept.push_back(a);
        for (Index t = 0; fold_of[levels.first[a]] == f && t < axis.fibres(); ++t) {
          if (runs.ran(axis.at(t, a))) cells.push_back(axis.at(t, a));
        }
      }
      for (Index i : spread_indices(Index(cells.size()), kMostCells)) {
        fold.cells.push_back(cells[i]);
        fold.levels.push_back(levels.first[cells[i] / axis.inner % axis.size]);
      }
      if (!cells.empty()) folds.push_back(std::move(fold));
    }
  }
  const Index p = runs.columns();
  require(folds.size() > 1 && spare_freedom(runs, folds, 1) >= 0, "there are too few distinct runs, ", n, " at most, for ", p,
          p == 1 ? " input" : " inputs", "; cross-validation needs at least ", p + 4 + (p + 2) / (kFolds - 1),
          ", and ten for each input are usual, so add runs or drop inputs");
  return folds;
}

Index spare_freedom(const Ensemble& runs, const std::vector<Fold>& folds, Index terms) {
  Index fewest = runs.y.rows();
  for (const Fold& fold : folds) {
    const AxisView axis(runs.shape(), fold.factor);
    Index left = 0;
    for (Index level : fold.kept) {
      for (Index t = 0; t < axis.fibres(); ++t) left += runs.ran(axis.at(t, level));
    }
    fewest = std::min(fewest, left);
  }
  return fewest - terms - (runs.columns() + 2);
}

}  // namespace krongp
