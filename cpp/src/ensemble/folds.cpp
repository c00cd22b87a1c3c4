#include "ensemble/folds.hpp"

#include <set>

#include "kernels/levels.hpp"
#include "support/random.hpp"

namespace krongp {
namespace {

// With ten folds each fit has nearly all the runs. From this many runs on, five tell as much.
constexpr Index kFolds = 10, kManyRuns = 500;
// A fold's error is known well enough from this many of its cells.
constexpr Index kMostCells = 1000;
// An input of scattered runs is swept if it has this many runs for each of its values. Beside
// inputs that are not, one with more values than the second number has merely been rounded.
constexpr Index kRunsPerValue = 3, kFewValues = 12;

// The distinct levels that may be left out, in the order in which they are dealt to the folds.
Shape foldable(const Factor& factor, const Levels& levels, bool on_grid, Random& random) {
  Shape distinct;
  for (Index level : levels.order) {
    if (levels.first[level] == level) distinct.push_back(level);
  }
  // An axis keeps its ends, since no prediction within the grid has to go beyond them.
  if (on_grid && factor.columns == 1)
    return {distinct.begin() + 1, std::max(distinct.begin() + 1, distinct.end() - 1)};
  if (distinct.size() < 3) return {};
  for (Index i = 1; i < Index(distinct.size()); ++i)
    std::swap(distinct[i], distinct[Index(random.uniform() * double(i + 1))]);
  return distinct;
}

// Takes back the levels without which a column would be constant.
void keep_columns_varying(const Factor& factor, const Levels& levels, Index fold, Shape& fold_of) {
  const auto points =
      as_matrix(factor.points.data(), Index(factor.levels()), Index(factor.columns));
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

// Adds the first `used` of the `count` folds to which the classes `dealt` go in turn.
void deal(const Ensemble& runs, Index k, const Shape& class_of, const Shape& dealt, Index count,
          Index used, bool by_value, std::vector<Fold>& folds) {
  const AxisView axis(runs.shape(), k);
  const Levels levels(runs.factors[k], true);
  Shape of_class(axis.size, -1), fold_of(axis.size);
  for (Index i = 0; i < Index(dealt.size()); ++i) of_class[dealt[i]] = i % count;
  for (Index a = 0; a < axis.size; ++a) fold_of[a] = of_class[class_of[a]];
  for (Index f = 0; f < std::min({used, count, Index(dealt.size())}); ++f) {
    keep_columns_varying(runs.factors[k], levels, f, fold_of);
    Fold fold{k, {}, {}, {}, by_value};
    Shape cells;
    for (Index a = 0; a < axis.size; ++a) {
      if (fold_of[levels.first[a]] != f) fold.kept.push_back(a);
      for (Index t = 0; fold_of[levels.first[a]] == f && t < axis.fibres(); ++t) {
        if (runs.ran(axis.at(t, a))) cells.push_back(axis.at(t, a));
      }
    }
    for (Index i : spread_indices(Index(cells.size()), kMostCells)) {
      fold.cells.push_back(cells[i]);
      fold.levels.push_back(class_of[cells[i] / axis.inner % axis.size]);
    }
    if (!cells.empty()) folds.push_back(std::move(fold));
  }
}

// A run that goes alone leaves others at its values of the swept inputs, and says nothing of what
// lies between those values. So these folds take whole inner ones. Returns whether every input is
// swept.
bool deal_swept_values(const Ensemble& runs, std::vector<Fold>& folds) {
  const auto distinct = [](const Shape& first) {
    return Index(std::set<Index>(first.begin(), first.end()).size());
  };
  const Index points = distinct(Levels(runs.factors[0], true).first);
  std::vector<Factor> swept;
  bool all = true;
  for (Index c = 0; c < runs.columns(); ++c) {
    const Vector values = runs.column(c);
    const Factor column{{values.begin(), values.end()}};
    const Index count = distinct(Levels(column, true).first);
    all &= kRunsPerValue * count <= points;
    if (count > 2 && kRunsPerValue * count <= points) swept.push_back(column);
  }
  const auto rounded = [&](const Factor& column) {
    return !all && distinct(Levels(column, true).first) > kFewValues;
  };
  swept.erase(std::remove_if(swept.begin(), swept.end(), rounded), swept.end());
  Random unused(0);
  for (const Factor& column : swept) {
    const Levels levels(column, true);
    const Index used = std::max<Index>(1, (all ? kFolds : kFolds / 2) / Index(swept.size()));
    std::vector<Fold> own;
    deal(runs, 0, levels.first, foldable(column, levels, true, unused), std::max<Index>(3, used),
         used, true, own);
    for (const Fold& fold : own) {
      if (2 * Index(fold.kept.size()) >= runs.y.rows() && spare_freedom(runs, {fold}, 1) >= 0)
        folds.push_back(fold);
    }
  }
  return all;
}

}  // namespace

std::vector<Fold> make_folds(const Ensemble& runs, std::uint64_t seed) {
  const Index rank = Index(runs.factors.size()), n = runs.y.rows();
  const Index wanted =
      std::max<Index>(3, (n > kManyRuns && rank == 1 ? kFolds / 2 : kFolds) / rank);
  Random random(seed);
  std::vector<Fold> folds;
  const bool sweep = rank == 1 && deal_swept_values(runs, folds) && folds.size() > 1;
  for (Index k = 0; k < rank && !sweep; ++k) {
    const Levels levels(runs.factors[k], true);
    deal(runs, k, levels.first, foldable(runs.factors[k], levels, rank > 1, random), wanted, wanted,
         rank > 1, folds);
  }
  const Index p = runs.columns();
  require(folds.size() > 1 && spare_freedom(runs, folds, 1) >= 0,
          "there are too few distinct runs, ", n, " at most, for ", p,
          p == 1 ? " input" : " inputs", "; cross-validation needs at least ",
          p + 4 + (p + 2) / (kFolds - 1),
          ", and ten for each input are usual, so add runs or drop inputs");
  return folds;
}

Index independent_trials(const std::vector<Fold>& folds) {
  Index counts[2] = {};
  for (const Fold& fold : folds)
    counts[fold.by_value] += Index(std::set<Index>(fold.levels.begin(), fold.levels.end()).size());
  return counts[1] > 0 ? counts[1] : counts[0];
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
