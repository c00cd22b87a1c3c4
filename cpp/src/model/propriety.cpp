#include "model/propriety.hpp"

#include "model/prior.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Subtracts the mean along each of `axes`, leaving their joint interaction.
void centre(const Design& design, const Shape& axes, Vector& values) {
  for (Index k : axes) {
    checkpoint();
    const AxisView axis(design.shape, k);
    Matrix means(1, axis.inner);
    for (Index o = 0; o < axis.outer; ++o) {
      auto slab = values.segment(o * axis.size * axis.inner, axis.size * axis.inner);
      if (axis.inner == 1) {
        slab.array() -= slab.mean();
        continue;
      }
      auto rows = as_matrix(slab.data(), axis.size, axis.inner);
      means.setZero();
      for (Index i = 0; i < axis.size; ++i) means += rows.row(i);
      rows.rowwise() -= means.row(0) / double(axis.size);
    }
  }
}

// The smallest interaction over all ways to fill the missing cells, by conjugate gradients.
Vector interaction(const Problem& problem, const Shape& axes, Vector values) {
  // Squared shares of y that are rounding, and of the interaction that no longer change it. The
  // holes of one level share an eigenvalue, so the steps needed are far fewer than the holes.
  constexpr double kRoundedSquare = 1e-32, kSettledSquare = 1e-26;
  constexpr int kMaxSteps = 100;
  const Shape& cells = problem.missing->cells;
  if (problem.observations->weighted()) values.array() /= problem.observations->scales.array();
  const double floor = kRoundedSquare * values.squaredNorm();
  centre(*problem.design, axes, values);
  Vector gradient(cells.size()), direction = Vector::Zero(Index(cells.size())), change;
  double previous = INFINITY;
  for (int step = 0; step < kMaxSteps; ++step) {
    for (Index c = 0; c < gradient.size(); ++c) gradient[c] = values[cells[c]];
    const double size = gradient.squaredNorm();
    if (size <= floor + kSettledSquare * values.squaredNorm()) break;
    direction = gradient + size / previous * direction;
    change.setZero(values.size());
    for (Index c = 0; c < gradient.size(); ++c) change[cells[c]] = direction[c];
    centre(*problem.design, axes, change);
    values -= size / change.squaredNorm() * change;
    previous = size;
  }
  return values;
}

// The least size of the joint interaction of `axes` in y - X theta, over theta.
double interaction_size(const Problem& problem, const Shape& axes) {
  const MeanBasis& mean = *problem.mean;
  Vector left = interaction(problem, axes, problem.response->residual);
  const bool constant_along_one = std::any_of(axes.begin(), axes.end(), [&](Index k) {
    const Matrix& basis = mean.bases[k];
    return basis.rows() == 1 && basis.maxCoeff() == basis.minCoeff();
  });
  constexpr double kNoInteraction = 1e-7;  // in a unit column, well above what the steps leave
  std::vector<Vector> removed;
  for (Index j = constant_along_one ? mean.core.rows() : 0; j < mean.size(); ++j) {
    Vector column = interaction(problem, axes, mean.column(j));
    for (const Vector& earlier : removed) column -= earlier.dot(column) * earlier;
    if (column.norm() < kNoInteraction) continue;
    const Vector& unit = removed.emplace_back(column.normalized());
    left -= unit.dot(left) * unit;
  }
  return left.norm();
}

Structure::Smoothness smoothness(const Correlation& factor) {
  return factor.function->structure.smoothness;
}

}  // namespace

bool spans_constant(const Problem& problem) {
  Vector ones = problem.observations->weighted() ? problem.observations->scales
                                                 : Vector::Ones(problem.design->size);
  for (Index cell : problem.missing->cells) ones[cell] = 0;
  problem.mean->remove_trend(*problem.missing, ones);
  return ones.cwiseAbs().maxCoeff() < 1e-10;
}

std::string improper_prior(const Problem& problem) {
  const Design& design = *problem.design;
  if (problem.prior != Prior::independence_jeffreys || design.rank() > 1 || problem.nugget > 0)
    return "";
  // As all ranges grow together the likelihood levels off and this prior stays flat in log xi.
  if (design.columns > 1 && problem.parameters->ranges() > 1 &&
      smoothness(design.factors[0]) != Structure::Smoothness::rough)
    return "";
  if (!spans_constant(problem)) return "";
  return "the independence Jeffreys prior gives an improper posterior on a single factor with a "
         "constant in the mean; use the reference prior";
}

double prior_margin(const Problem& problem, const Vector& u) {
  double margin = INFINITY;
  for (Index i = 0; i < u.size() && has_bounded_prior(problem); ++i) {
    const Parameter& parameter = (*problem.parameters)[i];
    if (parameter.kind == Parameter::Kind::range) margin = std::min(margin, u[i] - parameter.lower);
    if (parameter.kind == Parameter::Kind::ratio) margin = std::min(margin, parameter.upper - u[i]);
  }
  return margin;
}

bool needs_bounds(const Problem& problem) {
  return has_bounded_prior(problem) && problem.nugget == 0 && spans_constant(problem);
}

void check_variation(const Problem& problem) {
  require(problem.output_count() > 0,
          "y is constant, or fitted exactly by the mean, in every output, so there is no variation "
          "to model; check the data");
  if (!problem.parameters->has_nugget()) return;
  const Response& y = *problem.response;
  const Design& design = *problem.design;
  // Repeats that were not merged are compared with the first observed one.
  bool repeats = problem.observations->repeats > 0, distinct = true;
  for (const Correlation& factor : design.factors) {
    for (Index a = 0; a < factor.size(); ++a) distinct &= factor.levels.first[a] == a;
  }
  double within = y.within;
  if (!distinct && problem.mean->dense.rows() == 0) {
    Shape group = {0}, first(design.size, -1);
    for (const Correlation& factor : design.factors) {
      Shape longer;
      for (Index start : group) {
        for (Index level : factor.levels.first) longer.push_back(start * factor.size() + level);
      }
      group.swap(longer);
    }
    const Observations& cells = *problem.observations;
    const auto value = [&](Index i) {
      return y.residual[i] / (cells.weighted() ? cells.scales[i] : 1);
    };
    for (Index i = 0; i < design.size; ++i) {
      if (!cells.seen[i]) continue;
      Index& earlier = first[group[i]];
      repeats |= earlier >= 0;
      if (earlier < 0) earlier = i;
      within += std::pow(value(i) - value(earlier), 2);
    }
  }
  require(!repeats || std::sqrt(within) > y.rounding,
          "y is the same in every repeat of a level, so the likelihood grows without bound as the "
          "nugget falls; keep each level once, or fix the nugget");
}

bool Interactions::lacks(const Shape& axes, double slack) {
  auto found = sizes_.find(axes);
  if (found == sizes_.end()) found = sizes_.emplace(axes, interaction_size(problem_, axes)).first;
  const Response& y = *problem_.response;
  return found->second <= y.rounding + (slack > 0 ? slack * y.residual.norm() : 0);
}

Defect Interactions::defect(double slack) {
  const Problem& problem = problem_;
  const Design& design = *problem.design;
  if (design.rank() == 1 || problem.nugget > 0 || problem.response->within > 0) return {};
  const auto lacks = [&](const Shape& axes) { return this->lacks(axes, slack); };
  Shape axes, used;
  Index contrasts = 1;
  for (Index k = 0; k < design.rank(); ++k) {
    axes.push_back(k);
    contrasts *= design.shape[k] - 1;
  }
  // If the holes and the mean can absorb every contrast, any y at all would pass the test.
  if (contrasts <= problem.missing->size() + problem.mean->dense.rows() || !lacks(axes)) return {};
  const auto name = [&](Index k) { return design.factors[k].factor.name; };
  const std::string subject = "y, less its mean, ", is = slack > 0 ? "is nearly " : "is ";
  std::string ignored;
  for (Index k : axes) {
    if (lacks({k})) {
      ignored += (ignored.empty() ? "" : " or ") + name(k);
    } else {
      used.push_back(k);
    }
  }
  if (used.size() < 2 || !lacks(used))
    return {subject + "does not depend on axis " + ignored, false};
  for (Index k : used) {
    for (Index other : used) {
      if (other < k && lacks({other, k})) {
        return {subject + is + "additive in axes " + name(other) + " and " + name(k), true};
      }
    }
  }
  return {subject + is + "additive in terms that each leave out an axis", true};
}

std::string failed_assumption(const Problem& problem) {
  const Design& design = *problem.design;
  if (information_for(problem.prior) == Information::none) {
    return "the theorem is about the reference and Jeffreys priors; this prior is proper in xi";
  }
  if (design.field)
    return text("A1 needs a product of one correlation for each factor, which MaternField is not",
                needs_bounds(problem) ? "; under this prior only the bounds on its ranges keep the "
                                        "posterior proper"
                                      : "");
  if (design.rank() < 2) return "A1 and A2 need a product of at least two factors";
  if (problem.parameters->ranges() == design.rank() &&
      problem.parameters->xi_size() > design.rank())
    return "A1 needs a known roughness; an estimated one is kept between bounds, which it does not "
           "treat";
  if (problem.parameters->xi_size() > design.rank())
    return "A1 needs a single range parameter in each factor";
  if (problem.outputs) return "it is about a single output";
  if (problem.has_nugget()) return "A1 needs a separable correlation, which a nugget is not";
  if (problem.jitter > 0) return "A1 needs the kernel's own correlation, without jitter";
  if (problem.missing->size() > 0) return "A2 needs a full Cartesian design, without missing cells";
  if (problem.mean->size() != 1 || problem.mean->dense.rows() > 0) {
    return "A3 needs a mean of exactly one monomial";
  }
  for (const Correlation& factor : design.factors) {
    // A smooth kernel's D holds squared distances, whose rank is at most the columns plus two.
    if (smoothness(factor) == Structure::Smoothness::borderline ||
        (smoothness(factor) != Structure::Smoothness::rough && factor.size() > 2)) {
      return "A4 to A6 need a nonsingular D with 1' D^-1 1 not zero, which the smooth kernel of "
             "axis " +
             factor.factor.name + " does not ensure";
    }
  }
  return "";
}

}  // namespace krongp
