// FactoredHoles: along a long axis, where each is worked on in a window that grows until nothing is
// left outside.
#include "evaluate/factored_holes.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The rows at each end of a window that must be negligible.
constexpr Index kEdgeRows = 4;
// Negligible beside the rest: for F'F, which a run of holes makes nearly singular; and for columns
// of Z, of which only squares are lost. A hole counts in a column of Z from the third number on.
constexpr double kGramEdge = 1e-14, kColumnEdge = 1e-6, kFaintHole = 1e-9;
// In place of a zero in F'F, so that its factor does not die away into denormal numbers.
constexpr double kAllButZero = 1e-100;

// Columns of a series' inverse, a lane each, on a window that grows until they have died out in it.
// Each is wanted from its own level on. Returns the margin that this took.
Index inverse_columns(const Series& series, const Shape& levels, Index margin, Slab& out) {
  const Index lanes = levels.size() > 1 ? FactoredHoles::kBlock : 1;
  for (;; margin += margin / 2) {
    checkpoint();
    out = Slab(1, levels.front(), std::min(series.size(), levels.back() + margin + 1), lanes);
    const Strip strip = out.strip(0);
    for (std::size_t i = 0; i < levels.size(); ++i) strip.row(levels[i])[i] = 1;
    series.whiten(strip);
    if (out.last < series.size() &&
        out.values.tail(kEdgeRows * lanes).norm() > kGramEdge * out.values.norm())
      continue;
    series.adjoint(strip);
    return margin;
  }
}

}  // namespace

Index FactoredHoles::first_at(Index level) const {
  return std::partition_point(places_.begin(), places_.end(),
                              [&](const Place& place) { return place.level < level; }) -
         places_.begin();
}

bool FactoredHoles::dies_out(const Slab& slab, double tolerance) const {
  const Index edge = std::min(kEdgeRows, slab.last - slab.first) * slab.lanes;
  double squares = 0;
  for (Index j = 0; j < covariance_.long_axis->count; ++j) {
    const double *head = slab.strip(j).data, *tail = head + slab.each() - edge;
    if (slab.first > 0) squares += dot(head, head, edge);
    if (slab.last < covariance_.long_axis->length) squares += dot(tail, tail, edge);
  }
  return !(squares >
           tolerance * tolerance * dot(slab.values.data(), slab.values.data(), slab.values.size()));
}

Slab FactoredHoles::whitened_sums(Index first, const Matrix& weights, Index margin,
                                  const std::function<bool(const Slab&)>& wide_enough) const {
  const LongAxis& axis = *covariance_.long_axis;
  for (;; margin += margin / 2) {
    checkpoint();
    Slab slab(axis.count, std::max<Index>(0, places_[first].level - margin),
              std::min(axis.length, places_[first + weights.rows() - 1].level + margin + 1),
              kBlock);
    for (Index i = 0; i < weights.rows(); ++i)
      std::copy_n(&weights(i, 0), kBlock,
                  slab.strip(places_[first + i].series).row(places_[first + i].level));
    covariance_.across(&Whitener::whiten, slab);
    axis.whiten(slab);
    if (wide_enough(slab)) return slab;
  }
}

void FactoredHoles::place_holes() {
  const LongAxis& axis = *covariance_.long_axis;
  Shape sorted(axis.length);
  for (Index t = 0; t < axis.length; ++t) sorted[axis.correlation.levels.order[t]] = t;
  for (Index c = 0; c < size(); ++c) {
    const Index cell = missing.cells[c], inner = axis.view.inner;
    places_.push_back(
        {sorted[cell / inner % axis.length], cell / inner / axis.length * inner + cell % inner, c});
  }
  std::stable_sort(places_.begin(), places_.end(),
                   [](const Place& a, const Place& b) { return a.level < b.level; });
}

// For each hole, its indicator's part in each series.
Matrix FactoredHoles::series_weights() const {
  const Index count = covariance_.long_axis->count;
  require_memory(3 * double(count) * double(size()), "this many missing cells", "use fewer levels");
  Slab units(count, 0, 1, size());
  for (Index e = 0; e < size(); ++e) units.strip(places_[e].series).data[e] = 1;
  covariance_.across(&Whitener::whiten, units);
  return as_matrix(units.values.data(), count, size()).transpose();
}

// F'F is a sum over the series, of their inverses at the holes' levels times the holes' weights.
Matrix FactoredHoles::long_gram() {
  const LongAxis& axis = *covariance_.long_axis;
  place_holes();
  const Matrix weights = series_weights();
  const Index distinct = Index(axis.distinct.size());
  // Away from the ends of an even axis, all columns of an inverse are one.
  std::vector<Slab> typical(distinct, Slab(0, 0, 0, 1));
  Shape margins(distinct);
  parallel_for(distinct, true, [&](Index j, int) {
    const Series& series = axis.series(j);
    margins[j] =
        inverse_columns(series, {axis.length / 2}, series.memory + 4 * kEdgeRows, typical[j]);
  });
  margin_ = *std::max_element(margins.begin(), margins.end()) / 2;
  Matrix upper = Matrix::Zero(size(), size());
  parallel_for(blocks(), true, [&](Index b, int) {
    const Index first = b * kBlock, count = std::min(kBlock, size() - first);
    Shape levels;
    for (Index i = 0; i < count; ++i) levels.push_back(places_[first + i].level);
    Slab own(0, 0, 0, 1);
    for (Index j = 0; j < distinct; ++j) {
      const Index steady = axis.series(j).steady_from(), span = typical[j].last - typical[j].first;
      const bool inner = steady <= std::min(levels.front(), typical[j].first) &&
                         std::max(levels.back(), typical[j].first) + span < axis.length;
      if (!inner) inverse_columns(axis.series(j), levels, margins[j], own);
      for (Index i = 0, h = first; i < count; ++i, ++h) {
        const double* column = inner ? typical[j].values.data() : own.strip(0).row(levels[i]) + i;
        const Index stride = inner ? 1 : own.lanes,
                    end = first_at(inner ? levels[i] + span : own.last);
        for (Index e = h; e < end; ++e) {
          const double weight = distinct > 1 ? weights(h, j) * weights(e, j)
                                             : dot(&weights(h, 0), &weights(e, 0), axis.count);
          upper(h, e) += weight * column[(places_[e].level - levels[i]) * stride];
        }
      }
    }
  });
  return by_hole(upper);
}

Matrix FactoredHoles::by_hole(const Matrix& upper) const {
  Matrix out(size(), size());
  for (Index h = 0; h < size(); ++h) {
    for (Index e = h; e < size(); ++e)
      out(places_[h].hole, places_[e].hole) = out(places_[e].hole, places_[h].hole) =
          std::abs(upper(h, e)) > kAllButZero ? upper(h, e) : kAllButZero;
  }
  return out;
}

Slab FactoredHoles::block(Index b, const std::function<bool(const Slab&)>& wide_enough) const {
  const Index first = b * kBlock, count = std::min(kBlock, size() - first);
  const auto weight = [&](Index e, Index i) {
    return inverse(places_[first + i].hole, places_[e].hole);
  };
  const auto counts = [&](Index e) {
    const double least = kFaintHole / std::sqrt(gram(places_[e].hole, places_[e].hole));
    for (Index i = 0; i < count; ++i) {
      if (std::abs(weight(e, i)) > least) return true;
    }
    return false;
  };
  Index low = 0, high = size();
  while (low < first && !counts(low)) ++low;
  while (high > first + count && !counts(high - 1)) --high;
  Matrix weights = Matrix::Zero(high - low, kBlock);
  for (Index e = low; e < high; ++e) {
    for (Index i = 0; i < count; ++i) weights(e - low, i) = weight(e, i);
  }
  return whitened_sums(low, weights, margin_, wide_enough);
}

// What dies out on the near side is W' of a column.
Slab FactoredHoles::block(Index b) const {
  return block(b, [&](Slab slab) {
    if (!dies_out(slab, kFaintHole)) return false;
    covariance_.long_axis->adjoint(slab);
    return dies_out(slab, kFaintHole);
  });
}

HoleTerms FactoredHoles::long_terms(bool with_change) const {
  const Index count = covariance_.means.size();
  std::vector<HoleTerms> parts(blocks(), HoleTerms(count));
  parallel_for(blocks(), true, [&](Index b, int) {
    std::vector<Slab> moved;
    const Slab z = block(b, [&](const Slab& slab) {
      if (!dies_out(slab, kColumnEdge)) return false;
      moved = covariance_.centred(slab);
      return std::all_of(moved.begin(), moved.end(),
                         [&](const Slab& each) { return dies_out(each, kColumnEdge); });
    });
    HoleTerms& terms = parts[b];
    const Index length = z.values.size(), low = first_at(z.first), near = first_at(z.last) - low;
    for (Index i = 0; i < count; ++i) {
      terms.removed[i] = dot(z.values.data(), moved[i].values.data(), length);
      for (Index j = 0; with_change && j <= i; ++j)
        terms.change(i, j) = -2 * dot(moved[i].values.data(), moved[j].values.data(), length);
    }
    if (!with_change) return;
    // The block's columns of each H_i are L^-1 F' C_i Z.
    Matrix nearby(size(), near), at_holes(near, kBlock);
    for (Index e = 0; e < near; ++e) nearby.col(e) = inverse.col(places_[low + e].hole);
    std::vector<Matrix> columns;
    for (Index i = 0; i < count; ++i) {
      covariance_.long_axis->adjoint(moved[i]);
      covariance_.across(&Whitener::adjoint, moved[i]);
      for (Index e = 0; e < near; ++e)
        std::copy_n(moved[i].strip(places_[low + e].series).row(places_[low + e].level), kBlock,
                    &at_holes(e, 0));
      columns.push_back(product(nearby, at_holes));
      for (Index j = 0; j <= i; ++j)
        terms.change(i, j) += dot(columns[i].data(), columns[j].data(), columns[i].size());
    }
  });
  HoleTerms sum(count);
  for (const HoleTerms& part : parts) sum.removed += part.removed, sum.change += part.change;
  return sum;
}

}  // namespace krongp
