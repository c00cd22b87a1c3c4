#include "predict/leave_out.hpp"

#include <limits>

#include "predict/left_out.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A cell has other repeats if they hold more than this share of its weight.
constexpr double kLeastOtherWeight = 1e-9;

// What goes when cell i of y is left out: itself, or its level among those of the core.
class Groups {
 public:
  Groups(const Problem& problem, Index factor)
      : observations_(*problem.observations),
        single_(factor < 0),
        axis_(single_ ? AxisView({observations_.cells()}, 0)
                      : AxisView(problem.design->shape, factor)) {}

  Index size() const { return axis_.size; }
  Index of(Index i) const { return single_ ? i : observations_.cell(i) / axis_.inner % axis_.size; }

 private:
  const Observations& observations_;
  bool single_;
  AxisView axis_;
};

// y, with each missing cell at its best prediction.
Vector completed(const Kriging& kriging, const Kriging::Fitted& fitted, const Matrix& columns) {
  Vector y = as_vector(fitted.data, columns.cols());
  const Holes& holes = *kriging.state.holes;
  if (holes.size() > 0) {
    Vector about_mean = y;
    kriging.problem.mean->subtract(fitted.solution.theta, about_mean);
    y(holes.missing.cells) = -holes.excess(about_mean);
  }
  for (Index j = 0; j < columns.rows(); ++j)
    add_scaled(fitted.trend[j], columns.row(j).data(), y.data(), y.size());
  return y;
}

// From the core's grid to the cells of y, whose results lie `stride` apart. With all its repeats
// left out a cell has a normal prior, which any repeats that stay then update.
void finish(const Kriging& kriging, const Kriging::Fitted& fitted, const LeftOut& left,
            Index factor, const std::vector<double>& freedoms, Index stride, double* location,
            double* scale) {
  const Problem& problem = kriging.problem;
  const Observations& cells = *problem.observations;
  const double tau = kriging.state.covariance.tau;
  const Groups groups(problem, factor);
  Vector within = Vector::Zero(cells.merged() ? groups.size() : 0);
  for (Index i = 0; cells.merged() && i < cells.cells(); ++i)
    within[groups.of(i)] += cells.weights[i] * std::pow(fitted.deviations[i], 2) / tau;
  for (Index i = 0; i < cells.cells(); ++i) {
    const Index c = cells.cell(i);
    double mean = left.location[c], variance = left.variance[c], removed = left.removed[c];
    if (cells.weighted()) {
      const double total = cells.scales[c] * cells.scales[c],
                   own = cells.seen[i] ? cells.weights[i] : 0;
      double latent = std::max(variance - tau, 0.0) / total;
      mean /= cells.scales[c];
      const bool repeated =
          cells.merged() && factor < 0 && total - own > kLeastOtherWeight * total &&
          !std::binary_search(problem.missing->cells.begin(), problem.missing->cells.end(), c);
      if (repeated) {
        const double average = left.y[c] / cells.scales[c], noise = tau / (total - own);
        mean += latent / (latent + noise) *
                (average - own * fitted.deviations[i] / (total - own) - mean);
        latent *= noise / (latent + noise);
        removed = cells.seen[i]
                      ? std::pow(average + fitted.deviations[i] - mean, 2) / (latent + tau / own)
                      : 0;
      } else if (cells.merged()) {
        removed += within[groups.of(i)];
      }
      variance = latent + tau / cells.weights[i];
    }
    // With jitter the variance is a difference of ones; and the sum of squares that is left is
    // known no better than a rounding of the whole.
    if (problem.jitter > 0) variance = std::max(variance, std::numeric_limits<double>::epsilon());
    const double squares = std::max(fitted.squares - removed, kRoundoff * fitted.squares);
    location[i * stride] = mean + fitted.offset;
    scale[i * stride] =
        std::sqrt(squares / freedoms[freedoms.size() > 1 ? i * stride : 0] * variance);
  }
}

}  // namespace

Matrix unwhitener(const Kriging& kriging, Index k, const Matrix& adjoint) {
  const Covariance& covariance = kriging.state.covariance;
  if (covariance.spectral()) {
    const double jitter = covariance.jitter();
    if (jitter == 0) return adjoint;
    const Vector kept = 1 - jitter / covariance.eigenvalues[k].array().max(jitter);
    return adjoint * kept.asDiagonal();
  }
  return product(covariance.design.factors[k].matrix(kriging.problem.part(k, kriging.u.data())),
                 adjoint);
}

std::vector<double> freedoms_left(const Problem& problem, Index factor) {
  const Observations& cells = *problem.observations;
  const Groups groups(problem, factor);
  std::vector<double> by_group(groups.size(), posterior_freedom(problem));
  for (Index i = 0; i < cells.cells(); ++i) by_group[groups.of(i)] -= cells.seen[i];
  if (std::equal(by_group.begin() + 1, by_group.end(), by_group.begin())) return {by_group[0]};
  std::vector<double> by_value(cells.cells() * problem.width());
  for (Index at = 0; at < Index(by_value.size()); ++at)
    by_value[at] = by_group[groups.of(at / problem.width())];
  return by_value;
}

void leave_out(const Kriging& kriging, Index factor, double* location, double* scale) {
  const Problem& problem = kriging.problem;
  const bool by_levels = factor >= 0 && problem.design->rank() > 1;
  const bool few_holes = problem.missing->size() <= kMaxMissingCells;
  if (problem.hole_path != HolePath::factored && few_holes && (by_levels || problem.jitter > 0)) {
    Problem other = problem;
    other.hole_path = HolePath::factored, other.long_factor = problem.design->long_factor;
    return leave_out(Kriging(other, kriging.u), factor, location, scale);
  }
  require(few_holes || !by_levels, "whole levels can be left out only while at most ",
          kMaxMissingCells, " cells are missing, and y has ", problem.missing->size(),
          "; leave out single cells, or make some levels NaN and predict them");
  if (by_levels && problem.long_factor >= 0 && problem.long_factor != factor) {
    // Refitting for each level is the last resort.
    constexpr Index kQuicklyDense = 2000;
    Problem other = problem.may_give_way(kQuicklyDense) ? problem.densely() : problem;
    if (other.design->solvers[factor]->structured()) other.long_factor = factor;
    if (other.long_factor != problem.long_factor)
      return leave_out(Kriging(other, kriging.u), factor, location, scale);
  }
  const Index n = problem.design->size, m = problem.width();
  Matrix columns(problem.mean->size(), n);
  for (Index j = 0; j < columns.rows(); ++j) columns.row(j) = problem.mean->column(j).transpose();
  const auto omission = !by_levels ? omit_cells(kriging, columns)
                        : problem.long_factor < 0 || problem.long_factor == factor
                            ? omit_levels(kriging, columns, factor)
                            : omit_series(kriging, columns, factor);
  const std::vector<double> freedoms = freedoms_left(problem, factor);
  constexpr Index kRun = 8;  // outputs whose results share a cache line
  parallel_for((m + kRun - 1) / kRun, true, [&](Index run, int) {
    for (Index j = run * kRun; j < std::min(m, (run + 1) * kRun); ++j) {
      checkpoint();
      const Kriging::Fitted fitted = kriging.fitted(j);
      LeftOut left{completed(kriging, fitted, columns), Vector(n), Vector(n), Vector(n)};
      omission->leave_out(fitted, left);
      finish(kriging, fitted, left, factor, freedoms, m, location + j, scale + j);
    }
  });
}

}  // namespace krongp
