// The cells of a design that were not observed.
#pragma once

#include "model/design.hpp"

namespace krongp {

struct RepeatedMask;

struct MissingCells {
  MissingCells() = default;
  MissingCells(const Design& design, const Observations& observations);
  MissingCells(const Shape& shape, Shape positions);

  Index size() const { return Index(cells.size()); }

  Shape cells;                // flat positions, ascending
  std::vector<Shape> levels;  // for each factor, the levels that have a missing cell, ascending
  std::vector<Shape> slots;   // for each factor and cell, the cell's place in `levels`
  std::shared_ptr<const RepeatedMask> repeated;  // null unless the mask is such
  mutable Lazy<Matrix> cosines;                  // their levels of a long axis, in its cosine basis
};

// A mask that is the same at every level of some factors: a copy of one pattern for each
// combination of those.
struct RepeatedMask {
  RepeatedMask(const Shape& shape, const std::vector<bool>& repeats_along,
               const std::vector<bool>& seen);

  Index copies() const { return Index(starts.size()); }
  // One copy's part of some values on the grid.
  Vector slice(const Vector& values, Index copy) const;

  std::vector<bool> along;  // by factor
  Shape starts,
      offsets;  // the flat positions of each copy's first cell, and from there of its cells
  MissingCells pattern;  // on the grid where those factors have one level
};

// The flat positions of the cells that have level 0 of each axis whose flag is not `wanted`.
Shape sub_grid(const Shape& shape, const std::vector<bool>& flags, bool wanted);

}  // namespace krongp
