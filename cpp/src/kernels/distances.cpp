#include "kernels/distances.hpp"

#include <numeric>

#include "linalg/dense.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

constexpr double kEarthRadius = 6371.0088, kRadian = M_PI / 180;  // the mean radius, in kilometres
// Places on the globe that are closer than a micrometre are one, as 330.1 and -29.9 are.
constexpr double kSamePlaceOnGlobe = 1e-9;
// Levels closer than this share of their span count as that far apart, so that bounds are finite.
constexpr double kLeastGap = 1e-30;
// A cycle seldom has detail finer than this many to its diameter, however many its levels are.
constexpr double kPhases = 30;
// Deeper nesting than this is a mistake, and could exhaust the stack.
constexpr int kMostNested = 32;

double half_sine(double degrees) { return std::sin(kRadian / 2 * std::remainder(degrees, 360)); }

void collect_families(const Kernel& kernel, int depth, std::vector<const Kernel*>& families) {
  const bool combined = kernel.combination != Combination::none;
  require(kernel.parts.size() == (combined ? 2 : 0) && depth < kMostNested, "a kernel has ",
          kernel.parts.size(), " parts; a sum or a product takes two, nested at most ", kMostNested,
          " deep, and a family none");
  if (!combined) families.push_back(&kernel);
  for (const Kernel& part : kernel.parts) collect_families(part, depth + 1, families);
}

Distance column_distance(const Factor& factor, Index c, double period) {
  const Index n = Index(factor.levels());
  Vector values = as_matrix(factor.points.data(), n, Index(factor.columns)).col(c);
  if (!std::is_sorted(values.begin(), values.end())) std::sort(values.begin(), values.end());
  Distance own{values[n - 1] - values[0], INFINITY, 0};
  require(own.widest > 0, "column ", c, " of axis ", factor.name, " is constant (", values[0],
          "), so its range cannot be learnt; drop that column");
  require(moderate(own.widest), "axis ", factor.name, " spans ", own.widest,
          "; rescale it to a span between 1e-100 and 1e100");
  double rounding = 0;
  if (period > 0) {
    rounding = 8 * kRoundoff * own.widest;
    own.widest = chord(std::min(own.widest, period / 2), period);
    for (Index i = n - 1; i >= 0; --i) values[i] = std::remainder(values[i] - values[0], period);
    std::sort(values.begin(), values.end());
  }
  for (Index i = 1; i < n; ++i) {
    if (values[i] - values[i - 1] > rounding)
      own.closest = std::min(own.closest, values[i] - values[i - 1]);
  }
  require(std::isfinite(own.closest), "the levels of axis ", factor.name,
          " are all whole periods of ", period,
          " apart, so a range cannot be learnt; check the period's units");
  return own;
}

Distance joint_distance(const Factor& factor, const Kernel& family) {
  const Index columns = Index(factor.columns);
  Distance all{0, INFINITY, 0};
  for (Index a = 0; a < Index(factor.levels()); ++a) {
    checkpoint();
    for (Index b = 0; b < a; ++b) {
      const double *one = &factor.points[a * columns], *other = &factor.points[b * columns];
      double square = 0;
      for (Index c = 0; !family.sphere && c < columns; ++c) {
        const double gap =
            family.period > 0 ? chord(one[c] - other[c], family.period) : one[c] - other[c];
        square += gap * gap;
      }
      const double d = family.sphere ? globe_chord(one, other) : std::sqrt(square);
      all.widest = std::max(all.widest, d),
      all.closest = d > 0 ? std::min(all.closest, d) : all.closest;
    }
  }
  require(all.widest > 0, "the levels of axis ", factor.name,
          " are all one place, so a range cannot be learnt; drop that axis");
  return all;
}

void check_geometry(const Factor& factor, const Kernel& family) {
  require(family.period == 0 || (family.period > 0 && moderate(family.period)), "period is ",
          family.period, "; pass a positive number, from 1e-100 to 1e100");
  if (!family.sphere) return;
  require(family.period == 0, "the kernel of axis ", factor.name,
          " has both sphere and a period; the sphere is periodic in longitude already, so drop the "
          "period");
  require(factor.columns == 2, "axis ", factor.name, " has ", factor.columns,
          factor.columns == 1 ? " column" : " columns",
          " but a kernel on the sphere takes two; pass one factor of (longitude, latitude), or for "
          "an axis of longitudes alone use a period of 360");
  check_latitudes(factor.points.data(), Index(factor.levels()), "axis " + factor.name);
}

}  // namespace

void check_latitudes(const double* points, Index count, const std::string& what) {
  for (Index row = 0; row < count; ++row) {
    require(std::abs(points[2 * row + 1]) <= 90, what, " has the latitude ", points[2 * row + 1],
            " in row ", row, "; pass degrees, with the longitude first");
  }
}

double chord(double gap, double period) {
  const double arc = std::abs(gap - period * std::nearbyint(gap / period));
  return arc <= 8 * kRoundoff * std::abs(gap) ? 0 : period / M_PI * std::sin(M_PI * arc / period);
}

double globe_chord(const double* a, const double* b) {
  const double across =
      std::cos(kRadian * a[1]) * std::cos(kRadian * b[1]) * std::pow(half_sine(a[0] - b[0]), 2);
  const double length =
      2 * kEarthRadius * std::sqrt(std::max(0.0, std::pow(half_sine(a[1] - b[1]), 2) + across));
  return length < kSamePlaceOnGlobe ? 0 : length;
}

double globe_slope(const double* a, const double* b, Index column) {
  const double other = std::cos(kRadian * b[1]), unit = kEarthRadius * kEarthRadius * kRadian;
  if (column == 0)
    return unit * std::cos(kRadian * a[1]) * other *
           std::sin(kRadian * std::remainder(a[0] - b[0], 360));
  return unit * (std::sin(kRadian * (a[1] - b[1])) -
                 2 * std::sin(kRadian * a[1]) * other * std::pow(half_sine(a[0] - b[0]), 2));
}

std::vector<const Kernel*> families_of(const Kernel& kernel) {
  std::vector<const Kernel*> families;
  collect_families(kernel, 0, families);
  return families;
}

Kernel common_geometry(const Kernel& kernel) {
  const std::vector<const Kernel*> families = families_of(kernel);
  Kernel common;
  common.sphere = families[0]->sphere, common.isotropic = true;
  for (const Kernel* family : families) {
    require(family->sphere == common.sphere,
            "only some of the kernels in a sum or a product are on the sphere; put all of them "
            "there, or none");
    common.isotropic &= family->sphere || (family->isotropic && family->period == 0);
  }
  return common;
}

std::vector<Distance> measure_distances(const Factor& factor, const Kernel& family) {
  check_geometry(factor, family);
  const Index columns = Index(factor.columns);
  const bool joint = (family.isotropic || family.sphere) && columns > 1;
  require(joint || columns <= kMaxKernelParameters, "axis ", factor.name, " has ", columns,
          " columns but the limit is ", kMaxKernelParameters, "; make its kernel isotropic");
  std::vector<Distance> distances;
  for (Index c = 0; c < columns && !family.sphere; ++c)
    distances.push_back(column_distance(factor, c, family.period));
  if (joint) distances = {joint_distance(factor, family)};
  double across = std::pow(double(factor.levels()), 1 / double(columns));
  if (family.period > 0) across = std::min(across, kPhases);
  for (Distance& own : distances) {
    own.closest = std::max(own.closest, kLeastGap * own.widest);
    own.typical = own.widest / std::max(1.0, across - 1);
  }
  return distances;
}

void refuse_coincident_levels(const Factor& factor) {
  const std::vector<const Kernel*> families = families_of(factor.kernel);
  const Kernel& first = *families[0];
  for (const Kernel* family : families) {
    check_geometry(factor, *family);
    if (!family->sphere && (family->period == 0 || family->period != first.period)) return;
  }
  // Levels that are one place are neighbours in the order of latitude, or of the first column's
  // phase.
  const Index n = Index(factor.levels()), columns = Index(factor.columns);
  const auto point = [&](Index i) { return &factor.points[i * columns]; };
  Vector keys(n);
  for (Index i = 0; i < n; ++i)
    keys[i] =
        first.sphere ? point(i)[1] : chord(*point(i) - *point(0), first.period) / first.period;
  Shape order(n);
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](Index a, Index b) { return keys[a] < keys[b]; });
  constexpr double kNearKeys = 1e-9;
  for (Index i = 0; i < n; ++i) {
    for (Index j = i + 1; j < n && keys[order[j]] - keys[order[i]] < kNearKeys; ++j) {
      const double *a = point(order[i]), *b = point(order[j]);
      bool same = !first.sphere || globe_chord(a, b) == 0;
      for (Index c = 0; !first.sphere && c < columns; ++c)
        same &= chord(a[c] - b[c], first.period) == 0;
      require(
          !same, "rows ", std::min(order[i], order[j]), " and ", std::max(order[i], order[j]),
          " of axis ", factor.name,
          first.sphere ? " are one place on the sphere" : " are a whole number of periods apart",
          ", so its correlation matrix is not positive definite; keep one of them, or give the "
          "model "
          "a nugget",
          first.sphere ? "" : ", or multiply the kernel by one without a period");
    }
  }
}

}  // namespace krongp
