#include "model/missing_cells.hpp"

#include "support/session.hpp"

namespace krongp {
namespace {

std::vector<bool> seen_on_core(const Design& design, const Observations& observations) {
  if (!observations.merged()) return observations.seen;
  std::vector<bool> seen(design.size, false);
  for (Index i = 0; i < observations.cells(); ++i) {
    if (observations.seen[i]) seen[observations.cell(i)] = true;
  }
  return seen;
}

// The places among `count` that are not `seen`.
template <class Seen>
Shape unseen(Index count, const Seen& seen) {
  Shape places;
  for (Index i = 0; i < count; ++i) {
    if (!seen(i)) places.push_back(i);
  }
  return places;
}

Shape shape_of_copy(Shape shape, const std::vector<bool>& along) {
  for (std::size_t k = 0; k < shape.size(); ++k) shape[k] = along[k] ? 1 : shape[k];
  return shape;
}

}  // namespace

Shape sub_grid(const Shape& shape, const std::vector<bool>& flags, bool wanted) {
  Shape positions{0};
  for (std::size_t k = 0; k < shape.size(); ++k) {
    Shape longer;
    for (Index start : positions) {
      for (Index level = 0; level < (flags[k] == wanted ? shape[k] : 1); ++level)
        longer.push_back(start * shape[k] + level);
    }
    positions.swap(longer);
  }
  return positions;
}

MissingCells::MissingCells(const Shape& shape, Shape positions) : cells(std::move(positions)) {
  for (Index k = 0; k < Index(shape.size()); ++k) {
    checkpoint();
    const AxisView axis(shape, k);
    Shape &present = levels.emplace_back(), &places = slots.emplace_back(), slot_of(axis.size, -1);
    for (Index cell : cells) slot_of[places.emplace_back(cell / axis.inner % axis.size)] = 0;
    for (Index level = 0; level < axis.size; ++level) {
      if (slot_of[level] == 0) slot_of[level] = Index(present.size()), present.push_back(level);
    }
    for (Index& place : places) place = slot_of[place];
  }
}

MissingCells::MissingCells(const Design& design, const Observations& observations)
    : MissingCells(design.shape, unseen(design.size, [seen = seen_on_core(design, observations)](
                                                         Index i) { return seen[i]; })) {
  if (size() == 0) return;
  const std::vector<bool> seen = seen_on_core(design, observations);
  std::vector<bool> along;
  for (Index k = 0; k < design.rank(); ++k) {
    const AxisView axis(design.shape, k);
    Shape counts(levels[k].size());
    for (Index slot : slots[k]) ++counts[slot];
    require(axis.size - std::count(counts.begin(), counts.end(), axis.fibres()) >= 2,
            "y is observed at fewer than two levels of axis ", design.factors[k].factor.name,
            ", so its range cannot be learnt; drop that axis");
    bool repeats = Index(counts.size()) == axis.size;
    for (Index c = 0; repeats && c < size(); ++c)  // Then a cell's slot is its level.
      repeats = !seen[cells[c] + (slots[k][c] + 1 < axis.size ? 1 : 1 - axis.size) * axis.inner];
    along.push_back(repeats);
  }
  if (std::count(along.begin(), along.end(), true) > 0)
    repeated = std::make_shared<RepeatedMask>(design.shape, along, seen);
}

RepeatedMask::RepeatedMask(const Shape& shape, const std::vector<bool>& repeats_along,
                           const std::vector<bool>& seen)
    : along(repeats_along),
      starts(sub_grid(shape, along, true)),
      offsets(sub_grid(shape, along, false)),
      pattern(shape_of_copy(shape, along),
              unseen(Index(offsets.size()), [&](Index i) { return seen[offsets[i]]; })) {}

Vector RepeatedMask::slice(const Vector& values, Index copy) const {
  Vector out(offsets.size());
  for (Index i = 0; i < out.size(); ++i) out[i] = values[starts[copy] + offsets[i]];
  return out;
}

}  // namespace krongp
