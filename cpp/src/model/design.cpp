#include "model/design.hpp"

namespace krongp {

Design::Design(std::vector<Factor> given) {
  require(!given.empty(), "axes is empty; pass at least one factor");
  double cells = 1;
  for (const Factor& factor : given) cells *= double(factor.levels());
  factors.reserve(given.size());  // The solvers refer to them.
  for (Factor& factor : given) {
    const Index k = rank();
    if (factor.name.empty()) factor.name = text(k);
    const Correlation& added = factors.emplace_back(std::move(factor));
    shape.push_back(added.size());
    solvers.push_back(choose_solver(added));
    columns += Index(added.factor.columns);
  }
  require_memory(5 * cells, text("a grid of ", cells, " cells"), "use fewer levels");
  size = Index(cells);
}

std::vector<Factor> Design::description() const {
  std::vector<Factor> result;
  for (const Correlation& correlation : factors) result.push_back(correlation.factor);
  return result;
}

MissingCells::MissingCells(const Design& design, View y) {
  require(Index(y.size) == design.size && y.data, "y has ", y.size, " values but the axes make ",
          design.size, " cells; pass one value a cell, the last axis fastest");
  const Index count =
      std::count_if(y.data, y.data + y.size, [](double v) { return std::isnan(v); });
  require(count <= kMaxMissingCells, "y has ", count, " missing cells but the limit is ",
          kMaxMissingCells,
          "; drop the emptiest levels, or give the observed points as one factor");
  for (Index i = 0; size() < count; ++i) {
    if (std::isnan(y[i])) cells.push_back(i);
  }
  for (Index k = 0; k < design.rank(); ++k) {
    const AxisView axis(design.shape, k);
    Shape counts(axis.size), slot_of(axis.size);
    for (Index cell : cells) ++counts[cell / axis.inner % axis.size];
    require(axis.size - std::count(counts.begin(), counts.end(), axis.fibres()) >= 2,
            "y is observed at fewer than two levels of axis ", design.factors[k].factor.name,
            ", so its range cannot be learnt; drop that axis");
    Shape &present = levels.emplace_back(), &places = slots.emplace_back();
    for (Index level = 0; level < axis.size; ++level) {
      slot_of[level] = Index(present.size());
      if (counts[level] > 0) present.push_back(level);
    }
    for (Index cell : cells) places.push_back(slot_of[cell / axis.inner % axis.size]);
  }
}

}  // namespace krongp
