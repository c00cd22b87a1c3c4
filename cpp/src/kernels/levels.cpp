#include "kernels/levels.hpp"

#include <limits>
#include <numeric>

#include "kernels/distances.hpp"

namespace krongp {
namespace {

// An axis is even within this many roundings of its values, as np.linspace leaves it, and this
// share of a step, which moves no density noticeably. One too long to be dense is allowed the last
// share instead.
constexpr double kEvenRoundings = 4, kStepShare = 1e-11, kLongStepShare = 1e-8;

bool evenly_spaced(const std::vector<double>& points, const Shape& order) {
  const double first = points[order.front()], last = points[order.back()];
  const double step = (last - first) / double(order.size() - 1);
  const double rounding = std::numeric_limits<double>::epsilon() * std::max(-first, last);
  const double share = Index(order.size()) > kMaxLevels ? kLongStepShare : kStepShare;
  const double tolerance = std::min(kEvenRoundings * rounding, share * step);
  for (std::size_t i = 0; i < order.size(); ++i) {
    if (std::abs(points[order[i]] - first - double(i) * step) > tolerance) return false;
  }
  return true;
}

}  // namespace

Levels::Levels(const Factor& factor, bool may_repeat) {
  const std::string name = "axis " + factor.name;
  require(factor.columns > 0 && factor.points.size() % factor.columns == 0, name, " has ",
          factor.points.size(), " numbers in ", factor.columns,
          " columns; pass a whole number of rows and at least one column");
  require_finite(factor.points, name);
  const Index n = Index(factor.levels()), columns = Index(factor.columns);
  require(n >= 2, name, " has ", n == 1 ? "one level" : "no levels",
          ", so its range cannot be learnt; drop it from the axes and from y");
  const auto row = [&](Index i) { return factor.points.data() + i * columns; };
  order.resize(n);
  std::iota(order.begin(), order.end(), 0);
  const auto before = [&](Index a, Index b) {
    return std::lexicographical_compare(row(a), row(a + 1), row(b), row(b + 1));
  };
  sorted = std::is_sorted(order.begin(), order.end(), before);
  if (!sorted) std::stable_sort(order.begin(), order.end(), before);
  first.resize(n);
  std::iota(first.begin(), first.end(), 0);
  for (Index i = 1; i < n; ++i) {
    const double* level = row(order[i]);
    if (!std::equal(level, level + columns, row(order[i - 1]))) continue;
    first[order[i]] = first[order[i - 1]];
    if (may_repeat) continue;
    std::string value = text(level[0]);
    for (Index c = 1; c < columns; ++c) value += text(", ", level[c]);
    throw InputError(
        text(name, " repeats the level ", columns > 1 ? "(" + value + ")" : value,
             "; keep each level once, averaging y over its repeats, or give the model a nugget"));
  }
  if (!may_repeat) refuse_coincident_levels(factor);
  even = columns == 1 && evenly_spaced(factor.points, order);
}

}  // namespace krongp
