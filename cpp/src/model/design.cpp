#include "model/design.hpp"

#include <numeric>

#include "solvers/field_axis.hpp"
#include "support/session.hpp"

namespace krongp {

namespace {

std::vector<Factor> distinct_factors(const Observations& observations) {
  std::vector<Factor> factors = observations.factors;
  for (std::size_t k = 0; observations.merged() && k < factors.size(); ++k) {
    const Factor& given = observations.factors[k];
    factors[k].points.clear();
    for (Index level : observations.kept[k]) {
      const double* point = &given.points[level * given.columns];
      factors[k].points.insert(factors[k].points.end(), point, point + given.columns);
    }
  }
  return factors;
}

}  // namespace

Design::Design(const Observations& observations, bool noisy, Solver wanted)
    : Design(distinct_factors(observations), noisy, observations.level_scales, wanted) {}

Design::Design(std::vector<Factor> given, bool noisy, const std::vector<Vector>& scales,
               Solver wanted) {
  require(!given.empty(), "axes is empty; pass at least one factor");
  double cells = 1;
  for (const Factor& factor : given) cells *= double(factor.levels());
  factors.reserve(given.size());  // The solvers refer to them.
  for (Factor& factor : given) {
    const Index k = rank();
    if (factor.name.empty()) factor.name = text(k);
    const Correlation& added =
        factors.emplace_back(std::move(factor), true, scales.empty() ? Vector() : scales[k]);
    shape.push_back(added.size());
    columns += Index(added.factor.columns);
  }
  require_memory(5 * cells, text("a grid of ", cells, " cells"), "use fewer levels");
  size = Index(cells);
  if (std::any_of(factors.begin(), factors.end(),
                  [](auto& each) { return is_field(each.factor.kernel); })) {
    field = std::make_unique<Field>(factors);
    for (Index k = 0; k < rank(); ++k)
      solvers.push_back(std::make_unique<FieldAxis>(factors[k], field->transform(k)));
    return;
  }
  Shape longest_first(rank());
  std::iota(longest_first.begin(), longest_first.end(), 0);
  std::stable_sort(longest_first.begin(), longest_first.end(),
                   [&](Index a, Index b) { return shape[a] > shape[b]; });
  solvers.resize(rank());
  for (Index k : longest_first) {
    solvers[k] = choose_solver(factors[k], noisy && long_factor >= 0 ? Solver::dense : wanted,
                               noisy ? cells / double(shape[k]) : 1);
    if (long_factor < 0 && solvers[k]->structured()) long_factor = k;
  }
}

std::vector<Factor> Design::description() const {
  std::vector<Factor> result;
  for (const Correlation& correlation : factors) result.push_back(correlation.factor);
  return result;
}

Vector Design::in_bases(Vector values) const {
  Vector next(size);
  for (Index k = 0; k < rank(); ++k) {
    checkpoint();
    solvers[k]->to_basis(values.data(), AxisView(shape, k), next.data());
    values.swap(next);
  }
  return values;
}

Matrix Design::box() const {
  Matrix ends(columns, 2);
  Index column = 0;
  for (const Correlation& own : factors) {
    const auto points = as_matrix(own.point(0), own.size(), Index(own.factor.columns));
    for (Index c = 0; c < points.cols(); ++c, ++column)
      ends(column, 0) = points.col(c).minCoeff(), ends(column, 1) = points.col(c).maxCoeff();
  }
  return ends;
}

}  // namespace krongp
