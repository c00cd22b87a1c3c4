// Vecchia's approximation, as a preconditioner.
//
// The missing cells are taken from coarse lattices to fine ones, and each is regressed on a few of
// the cells that are observed or come before it. The coarse cells carry what is smooth across a
// large hole, so the steps of conjugate gradients hardly grow with the hole's size or the range.
#include <cstdint>

#include "evaluate/cell_covariance.hpp"
#include "evaluate/preconditioner.hpp"
#include "linalg/simd.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A regression chooses among at most this many cells.
constexpr Index kMostCandidates = 320;

struct Effort {
  Index window;  // the cells about one in its own lattice, in two dimensions
  Index finer;   // the observed cells that it may take from each finer one
  Index regressors;
  double least_gain;  // the share of the variance left that a regressor must explain
};
// The second takes five times as long to make. Where neighbours leave less than this share of a
// cell's variance, it saves half of the steps or more.
constexpr Effort kQuick{48, 16, 24, 1e-4}, kThorough{96, 40, 48, 1e-9};
constexpr double kSmooth = 1e-4;
// A variance is a difference, and is not known below this share of the whole.
constexpr double kLeastVariance = 64 * kRoundoff;

// Lattices of the sorted levels, from the whole grid on. Each has every other level of one axis of
// the last: the axis along which neighbours are the most alike. A cell's stage is the last lattice
// that it is in.
class Lattices {
 public:
  Lattices(const Problem& problem, const double* u, const CellCovariance& covariance, Index window)
      : design_(*problem.design),
        rank_(design_.rank()),
        strides_(1, Shape(rank_, 1)),
        nearest_(rank_) {
    for (Index k = 0; (k = axis_to_thin(covariance)) >= 0;)
      strides_.push_back(strides_.back()), strides_.back()[k] *= 2;
    for (Index k = 0; k < rank_; ++k) {
      const Correlation& factor = design_.factors[k];
      Shape& own = sorted_.emplace_back(factor.size());
      for (Index a = 0; a < factor.size(); ++a) own[factor.levels.order[a]] = a;
      if (factor.factor.columns > 1) find_nearest(k, problem.part(k, u));
    }
    choose_offsets(window);
  }

  Index stages() const { return Index(strides_.size()); }
  Index offsets() const { return Index(offsets_.size()); }

  void locate(Index cell, Index* levels) const {
    for (Index k = rank_ - 1; k >= 0; cell /= design_.shape[k--])
      levels[k] = sorted_[k][cell % design_.shape[k]];
  }

  Index stage_of(const Index* levels) const {
    for (Index t = 1; t < stages(); ++t) {
      for (Index k = 0; k < rank_; ++k) {
        if (levels[k] & (strides_[t][k] - 1)) return t - 1;
      }
    }
    return stages() - 1;
  }

  // Sets `out` to the levels of a cell's i-th nearest neighbour in one lattice, and returns its
  // flat position, or -1 if that is off the grid.
  Index neighbour(const Index* levels, Index stage, Index i, Index* out) const {
    Index cell = 0;
    for (Index k = 0; k < rank_; ++k) {
      const Index offset = offsets_[i][k], place = 2 * std::abs(offset) - (offset > 0);
      if (nearest_[k].empty()) {
        out[k] = levels[k] + offset * strides_[stage][k];
      } else {
        out[k] = place < Index(nearest_[k][levels[k]].size()) ? nearest_[k][levels[k]][place] : -1;
      }
      if (out[k] < 0 || out[k] >= design_.shape[k]) return -1;
      cell = cell * design_.shape[k] + design_.factors[k].levels.order[out[k]];
    }
    return cell;
  }

 private:
  Index axis_to_thin(const CellCovariance& covariance) const {
    constexpr double kUnrelated = 1e-3;  // a correlation
    Shape middle;
    for (Index size : design_.shape) middle.push_back(size / 2);
    Index best = -1;
    double highest = kUnrelated;
    for (Index k = 0; k < rank_; ++k) {
      const Index stride = strides_.back()[k];
      if (design_.factors[k].factor.columns > 1 || stride >= design_.shape[k]) continue;
      Shape from = middle, to = middle;
      from[k] = (design_.shape[k] - 1 - stride) / 2, to[k] = from[k] + stride;
      double between = 0;
      covariance.between(from.data(), to.data(), 1, 1, &between);
      const double correlation =
          2 * between / (covariance.variance(from.data()) + covariance.variance(to.data()));
      if (correlation > highest) highest = correlation, best = k;
    }
    return best;
  }

  // A factor of several columns is never thinned, and its neighbours are the levels most correlated
  // with one.
  void find_nearest(Index k, const double* u) {
    constexpr Index kNearest = 13;
    const Correlation& factor = design_.factors[k];
    const Shape& order = factor.levels.order;
    for (Index a = 0; a < factor.size(); ++a) {
      if (a % 64 == 63) checkpoint();
      Matrix row = factor.between(u, factor.point(order[a]), 1, factor.point(0), factor.size());
      row(0, order[a]) = INFINITY;
      Shape own = in_order(factor.size());
      const auto end = own.begin() + std::min(kNearest, factor.size());
      std::partial_sort(own.begin(), end, own.end(),
                        [&](Index i, Index j) { return row(0, order[i]) > row(0, order[j]); });
      nearest_[k].emplace_back(own.begin(), end);
    }
  }

  void choose_offsets(Index window) {
    constexpr Index kFarthest = 12;
    const std::size_t count = 1 + (rank_ > 2 ? 5 * window / 2 : window);
    std::vector<std::pair<Index, Shape>> found{{0, {}}};  // with their squared lengths
    for (Index k = 0; k < rank_; ++k) {
      std::vector<std::pair<Index, Shape>> longer;
      const Index farthest = std::min(kFarthest, design_.shape[k] - 1);
      for (const auto& [square, offset] : found) {
        for (Index step = -farthest; step <= farthest; ++step)
          longer.emplace_back(square + step * step, offset).second.push_back(step);
      }
      std::sort(longer.begin(), longer.end());
      longer.resize(std::min(longer.size(), count));
      found.swap(longer);
    }
    for (std::size_t i = 1; i < found.size(); ++i) offsets_.push_back(found[i].second);
  }

  const Design& design_;
  Index rank_;
  std::vector<Shape> strides_, offsets_;
  std::vector<Shape> sorted_;  // by factor, the sorted place of each of the user's levels
  std::vector<std::vector<Shape>> nearest_;  // by factor and sorted level
};

// Regresses one cell after another on those of its candidates that lower its variance the most in
// turn, by a Cholesky factorisation that pivots on that gain. This finds the rows and the columns
// that a separable kernel needs.
class GreedyRegression {
 public:
  GreedyRegression(const CellCovariance& covariance, Index rank, Effort effort)
      : covariance_(covariance),
        effort_(effort),
        rank_(rank),
        levels_(rank * kMostCandidates),
        work_(rank),
        rows_(Matrix::Zero(effort.regressors, kMostCandidates)) {}

  void clear() { count_ = 0; }
  void add(const Index* levels, Index place) {
    if (count_ == kMostCandidates) return;
    for (Index k = 0; k < rank_; ++k) levels_[k * kMostCandidates + count_] = levels[k];
    left_[count_] = covariance_.variance(levels), places_[count_++] = place;
  }

  // Calls keep(place, weight) for each regressor, and returns the variance that is left.
  template <class Keep>
  double regress(const Index* cell, const Keep& keep) {
    const Index padded = round_up(count_, kLanes);
    const double whole = covariance_.variance(cell), least = kLeastVariance * whole;
    double variance = whole, links[kMostCandidates] = {}, effects[kMostCandidates];
    Index chosen[kMostCandidates], taken = 0;
    covariance_.between(cell, levels_.data(), kMostCandidates, count_, links);
    for (; taken < effort_.regressors; ++taken) {
      Index best = -1;
      double gain = effort_.least_gain * variance;
      for (Index i = 0; i < count_; ++i) {
        if (links[i] * links[i] > gain * left_[i] && left_[i] > least)
          gain = links[i] * links[i] / left_[i], best = i;
      }
      if (best < 0 || variance - gain < least) break;
      double* row = &rows_(taken, 0);
      for (Index k = 0; k < rank_; ++k) work_[k] = levels_[k * kMostCandidates + best];
      covariance_.between(work_.data(), levels_.data(), kMostCandidates, count_, row);
      std::fill(row + count_, row + padded, 0.0);
      const double scale = 1 / std::sqrt(left_[best]),
                   effect = effects[taken] = links[best] * scale;
      for (Index at = 0; at < padded; at += kLanes) {
        Vec own = load(row + at);
        for (Index r = 0; r < taken; ++r) own -= rows_(r, best) * load(&rows_(r, at));
        store(row + at, own *= scale);
        store(links + at, load(links + at) - effect * own),
            store(left_ + at, load(left_ + at) - own * own);
      }
      chosen[taken] = best, left_[best] = 0, variance -= gain;
    }
    for (Index r = taken - 1; r >= 0; --r) {
      for (Index later = r + 1; later < taken; ++later)
        effects[r] -= rows_(r, chosen[later]) * effects[later];
      keep(places_[chosen[r]], effects[r] /= rows_(r, chosen[r]));
    }
    return variance;
  }

 private:
  const CellCovariance& covariance_;
  Effort effort_;
  Index rank_, count_ = 0;
  Shape levels_, work_;
  Index places_[kMostCandidates];
  double left_[kMostCandidates] = {};  // each candidate's variance given those chosen
  Matrix rows_;
};

// Of the middle cell's variance, given its neighbours.
double share_left(const Problem& problem, const double* u, const CellCovariance& covariance) {
  const Lattices lattices(problem, u, covariance, kQuick.window);
  GreedyRegression regression(covariance, problem.design->rank(), kQuick);
  Shape middle = problem.design->shape, other = middle;
  for (Index& level : middle) level /= 2;
  for (Index j = 0; j < lattices.offsets(); ++j) {
    if (lattices.neighbour(middle.data(), 0, j, other.data()) >= 0)
      regression.add(other.data(), -1);
  }
  return regression.regress(middle.data(), [](Index, double) {}) /
         covariance.variance(middle.data());
}

class Vecchia : public Preconditioner {
 public:
  Vecchia(const Problem& problem, const double* u, const CellCovariance& covariance, Effort effort);
  Vector apply(const Vector& values) const override;

 private:
  Shape order_;  // the missing cell at each place
  // Place i's regression on earlier places is entries starts_[i] to starts_[i + 1] of the next two.
  Shape starts_;
  std::vector<std::int32_t> neighbours_;
  std::vector<double> weights_;
  Vector variances_;  // that each regression leaves
};

Vecchia::Vecchia(const Problem& problem, const double* u, const CellCovariance& covariance,
                 Effort effort)
    : Preconditioner(problem, u) {
  const Shape& cells = problem.missing->cells;
  const Index m = Index(cells.size()), rank = problem.design->rank();
  require(m <= INT32_MAX, "y has ", m, " missing cells but the limit is ", INT32_MAX,
          "; split the grid");
  require_memory(double(m) * double(4 * effort.regressors), "imputing so many cells",
                 "split the grid");
  const Lattices lattices(problem, u, covariance, effort.window);
  Shape stages(m), own(rank);
  for (Index c = 0; c < m; ++c)
    lattices.locate(cells[c], own.data()), stages[c] = lattices.stage_of(own.data());
  order_ = in_order(m);
  std::stable_sort(order_.begin(), order_.end(),
                   [&](Index a, Index b) { return stages[a] > stages[b]; });
  std::vector<std::int32_t> place_of(problem.design->size,
                                     -1);  // An observed cell comes before all.
  for (Index i = 0; i < m; ++i) place_of[cells[order_[i]]] = std::int32_t(i);

  constexpr Index kRun = 512;  // places in one task: a few milliseconds
  std::vector<std::vector<std::pair<std::int32_t, double>>> parts((m + kRun - 1) / kRun);
  starts_.assign(m + 1, 0), variances_.resize(m);
  parallel_for(Index(parts.size()), true, [&](Index part, int) {
    checkpoint();
    GreedyRegression regression(covariance, rank, effort);
    Shape cell(rank), other(rank);
    for (Index i = part * kRun; i < std::min(m, (part + 1) * kRun); ++i) {
      lattices.locate(cells[order_[i]], cell.data());
      regression.clear();
      // All of its own lattice's window, and the nearest observed cells at each finer scale.
      for (Index stage = stages[order_[i]], room = lattices.offsets(); room > 0;) {
        for (Index j = 0; j < lattices.offsets() && room > 0; ++j) {
          const Index at = lattices.neighbour(cell.data(), stage, j, other.data());
          if (at >= 0 && place_of[at] < (stage == stages[order_[i]] ? i : 0))
            regression.add(other.data(), place_of[at]), --room;
        }
        room = stage > 0 ? effort.finer : 0, stage = std::max<Index>(0, stage - rank);
      }
      variances_[i] = regression.regress(cell.data(), [&](Index place, double weight) {
        if (place >= 0) parts[part].emplace_back(std::int32_t(place), weight), ++starts_[i + 1];
      });
    }
  });
  for (Index i = 0; i < m; ++i) starts_[i + 1] += starts_[i];
  neighbours_.reserve(starts_[m]), weights_.reserve(starts_[m]);
  for (auto& part : parts) {
    for (const auto& [place, weight] : part)
      neighbours_.push_back(place), weights_.push_back(weight);
    part = {};
  }
}

// With A unit lower triangular, the approximation is A^-1 diag(variances) A^-T.
Vector Vecchia::apply(const Vector& values) const {
  const Index m = variances_.size();
  Vector work(m), out(m);
  for (Index i = 0; i < m; ++i) work[i] = values[order_[i]];
  for (Index i = m - 1; i >= 0; --i) {
    const double own = work[i];
    for (Index e = starts_[i]; e < starts_[i + 1]; ++e) work[neighbours_[e]] += weights_[e] * own;
  }
  for (Index i = 0; i < m; ++i) {
    double sum = variances_[i] * work[i];
    for (Index e = starts_[i]; e < starts_[i + 1]; ++e) sum += weights_[e] * work[neighbours_[e]];
    out[order_[i]] = work[i] = sum;
  }
  return out;
}

}  // namespace

std::shared_ptr<const Preconditioner> make_vecchia(const Problem& problem, const double* u) {
  const CellCovariance covariance(problem, u);
  return std::make_shared<Vecchia>(
      problem, u, covariance, share_left(problem, u, covariance) < kSmooth ? kThorough : kQuick);
}

}  // namespace krongp
