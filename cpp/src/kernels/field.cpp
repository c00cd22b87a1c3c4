#include "kernels/field.hpp"

#include <limits>

#include "linalg/elementary.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// A level may be the first share of a step from its place, as rounded coordinates are; or as far as
// single precision may put it, up to the second.
constexpr double kUnevenShare = 0.02, kMostUnevenShare = 0.2;
// Beyond this the spectrum's range is more than double precision can tell from noise.
constexpr double kLargestFieldAlpha = 10;
// The cells of one task: about a tenth of a millisecond.
constexpr Index kFieldTaskCells = 1 << 15;

void require_even(const Correlation& axis) {
  const Index n = axis.size();
  const double low = axis.place(0), high = axis.place(n - 1), step = (high - low) / double(n - 1);
  const double single = std::numeric_limits<float>::epsilon() * std::max(-low, high);
  const double slack = std::clamp(single, kUnevenShare * step, kMostUnevenShare * step);
  const auto gap = [&](Index i) { return axis.place(i) - axis.place(i - 1); };
  Index widest = 1, narrowest = 1;
  bool even = true;
  for (Index i = 1; i < n; ++i) {
    even &= std::abs(axis.place(i) - low - double(i) * step) <= slack;
    if (gap(i) > gap(widest)) widest = i;
    if (gap(i) < gap(narrowest)) narrowest = i;
  }
  require(even, "MaternField needs evenly spaced axes, but axis ", axis.factor.name,
          " has gaps from ", gap(narrowest), " up to ", gap(widest), ", between its levels ",
          axis.place(widest - 1), " and ", axis.place(widest),
          "; add any absent levels as missing cells, take longitudes that cross the date line "
          "modulo 360, number the levels, or use Matern");
}

}  // namespace

// One term of the sum.
struct Field::Scale {
  // The eigenvalue before it is scaled, and the derivatives of its logarithm in each log xi and in
  // alpha.
  KRONGP_INLINE Vec at(const Vec* terms, double power, Vec* log_slopes) const {
    const Vec base = 1.0 + stretch * (terms[0] + terms[1] + terms[2]), log_base = logarithm(base);
    const Vec inverse = 2 * power * stretch / base;
    KRONGP_UNROLL for (Index k = 0; k < kMostAxes; ++k) log_slopes[k] = inverse * terms[k];
    log_slopes[kMostAxes] = -log_base;
    return decay(at_most(power * log_base, kLargestExponent));
  }

  double stretch = 1;  // the square of its range over the first scale's
  double weight = 1;   // its share of the variance; later, over the mean of its eigenvalues
  double mean_slopes[kMostAxes + 1] = {};
  double share = 1, ratio_slope = 0;  // d log ratio / du
};

Field::Field(const std::vector<Correlation>& factors)
    : factors_(factors), kernel_(factors[0].factor.kernel) {
  const Index rank = Index(factors.size());
  require(rank == 2 || rank == kMostAxes, "MaternField takes two or three axes but this model has ",
          rank, "; use Matern, or give a raster as one axis for each direction");
  for (const Correlation& axis : factors) add_axis(axis);
  require(kernel_.scales >= 1 && kernel_.scales <= kMostScales, "scales is ", kernel_.scales,
          "; pass a number from 1 to ", kMostScales);
  require(kernel_.estimate_alpha || kernel_.alpha <= kLargestFieldAlpha, "the field's alpha is ",
          kernel_.alpha, "; pass at most ", kLargestFieldAlpha);
  const auto add = [&](Parameter entry) { entry.factor = rank - 1, parameters.push_back(entry); };
  if (kernel_.estimate_alpha) add(*factors[0].function->estimated_alpha);
  for (Index j = 1; j < kernel_.scales; ++j) add({Parameter::Kind::share, {1}, -25, 25, -2, 0});
  // Beyond these bounds two scales are one, or the longer is a constant.
  for (Index j = 1; j < kernel_.scales; ++j)
    add({Parameter::Kind::ratio, {INFINITY, 1}, -6, 12, 3, 1.5});
}

void Field::add_axis(const Correlation& axis) {
  const Kernel& own = axis.factor.kernel;
  const std::string& name = axis.factor.name;
  require(is_field(own) && own.scales == kernel_.scales &&
              own.estimate_alpha == kernel_.estimate_alpha &&
              (own.estimate_alpha || own.alpha == kernel_.alpha),
          "MaternField is the kernel of all the axes together, but axis ", name,
          " has another kernel than the first; pass one MaternField as the model's kernel");
  require(!own.isotropic && !own.rate && own.period == 0 && !own.sphere,
          "MaternField has no isotropic, rate, period or sphere; leave those out");
  require(
      axis.factor.columns == 1, "axis ", name, " has ", axis.factor.columns,
      " columns but MaternField takes axes of one; give each direction as an axis, or use Matern");
  require(!axis.weighted(), "weights, or a level that repeats along axis ", name,
          ", would break the cosine basis of MaternField; leave them out, or use Matern");
  const Index n = shape_.emplace_back(axis.size());
  const double span = axis.distances[0].widest, step = span / double(n - 1);
  Vector& laplacian = laplacians_.emplace_back(n);
  require_even(axis);
  for (Index i = 0; i < n; ++i)
    laplacian[i] = std::pow(2 * std::sin(M_PI / 2 * double(i) / double(n)) / step, 2);
  transforms_.push_back(std::make_unique<CosineTransform>(axis.levels.order));
  // From a range that dwarfs the axis to one that is lost within a cell. Further scales are longer
  // than the first.
  constexpr double kLongest = 1e5, kShortest = 1e-4;
  Parameter& range = parameters.emplace_back();
  range.lower = -std::log(kLongest * span), range.upper = -std::log(kShortest * step);
  range.smooth_start =
      -std::log(span * std::pow(step / span, 1 - 1 / double(std::max(kernel_.scales, 1))));
  range.rough_start = -std::log(step);
  range.width = span, range.factor = Index(shape_.size()) - 1;
}

// Calls visit(first cell, lanes in use, each axis's l_k / xi_k^2) along the rows of the last axis.
template <class Visit>
KRONGP_INLINE void Field::each_vector(const std::vector<Vector>& terms, Index first_row,
                                      Index last_row, const Visit& visit) const {
  const Index length = shape_.back();
  const bool cube = Index(shape_.size()) == kMostAxes;
  for (Index row = first_row; row < last_row; ++row) {
    const Vec leading = terms[0][cube ? row / shape_[1] : row] - Vec{},
              middle = (cube ? terms[1][row % shape_[1]] : 0) - Vec{};
    for (Index i = 0; i < length; i += kLanes) {
      const Index count = std::min(kLanes, length - i);
      const Vec last = load_first(&terms.back()[i], count);
      const Vec own[kMostAxes] = {leading, cube ? middle : last, cube ? last : middle};
      visit(row * length + i, count, own);
    }
  }
}

void Field::spectrum(const double* u, double* values, double* slopes) const {
  const Index rank = Index(shape_.size()), rows = AxisView(shape_, rank - 1).outer,
              n = rows * shape_.back();
  const Index count = kernel_.scales, shares = rank + kernel_.estimate_alpha,
              ratios = shares + count - 1;
  const Transform& of_alpha = parameters[std::min<Index>(rank, shares - 1)].transform;
  const double power =
      (kernel_.estimate_alpha ? of_alpha.to_user(u[rank]) : kernel_.alpha) + double(rank) / 2;
  const double alpha_slope = kernel_.estimate_alpha ? std::exp(of_alpha.log_slope(u[rank])) : 0;
  constexpr double kLargestTerm = 1e100;
  std::vector<Vector> terms;
  for (Index k = 0; k < rank; ++k)
    terms.emplace_back(
        (laplacians_[k] * std::min(std::exp(-2 * u[k]), 1e300)).cwiseMin(kLargestTerm));
  Scale scales[kMostScales];
  for (Index j = 1; j < count; ++j) {
    const double ratio = 1 + std::exp(u[ratios + j - 1]);
    scales[j].stretch = std::min(scales[j - 1].stretch * ratio * ratio, kLargestTerm);
    scales[j].ratio_slope = 1 / (1 + std::exp(-u[ratios + j - 1]));
    scales[j].weight = scales[j - 1].weight / (1 + std::exp(u[shares + j - 1]));
    scales[j - 1].weight *= scales[j - 1].share = 1 / (1 + std::exp(-u[shares + j - 1]));
  }
  const Index each = 1 + kFieldTaskCells / shape_.back(), tasks = (rows + each - 1) / each;
  const auto in_tasks = [&](const auto& task) {
    parallel_for(tasks, tasks > 3, [&](Index t, int) {
      if (t % 16 == 15) checkpoint();
      task(t, t * each, std::min(rows, (t + 1) * each));
    });
  };
  for (Index j = 0; j < count; ++j) {
    Matrix parts(tasks, kMostAxes + 2);
    in_tasks([&](Index t, Index first, Index last) {
      Vec sums[kMostAxes + 2] = {};
      each_vector(terms, first, last, [&](Index, Index used, const Vec* own) KRONGP_INLINE_LAMBDA {
        Vec log_slopes[kMostAxes + 1];
        const Vec value = scales[j].at(own, power, log_slopes) * (1.0 - lanes_from(used));
        KRONGP_UNROLL for (Index i = 0; i <= kMostAxes; ++i) sums[i] += value * log_slopes[i];
        sums[kMostAxes + 1] += value;
      });
      for (Index i = 0; i < parts.cols(); ++i) parts(t, i) = total(sums[i]);
    });
    const double sum = parts.col(kMostAxes + 1).sum();
    for (Index i = 0; i <= kMostAxes; ++i) scales[j].mean_slopes[i] = parts.col(i).sum() / sum;
    scales[j].weight *= double(n) / sum;
  }
  in_tasks([&](Index, Index first, Index last) {
    each_vector(terms, first, last,
                [&](Index cell, Index used, const Vec* own) KRONGP_INLINE_LAMBDA {
                  const auto put = [&](Index i, Vec slope) KRONGP_INLINE_LAMBDA {
                    store_first(slopes + i * n + cell, slope, used);
                  };
                  Vec longer{}, sums[kMostAxes + 1] = {};  // over this scale and the longer ones
                  for (Index j = count - 1; j >= 0; --j) {
                    const Scale& scale = scales[j];
                    Vec log_slopes[kMostAxes + 1];
                    const Vec value = scale.weight * scale.at(own, power, log_slopes);
                    KRONGP_UNROLL for (Index i = 0; i <= kMostAxes; ++i) sums[i] +=
                        value * (log_slopes[i] - scale.mean_slopes[i]);
                    if (slopes && j + 1 < count)
                      put(shares + j, (1 - scale.share) * value - scale.share * longer);
                    if (slopes && j > 0)
                      put(ratios + j - 1, -scale.ratio_slope * (sums[0] + sums[1] + sums[2]));
                    longer += value;
                  }
                  store_first(values + cell, longer, used);
                  if (!slopes) return;
                  KRONGP_UNROLL for (Index k = 0; k < kMostAxes; ++k) {
                    if (k < rank) put(k, sums[k]);
                  }
                  if (kernel_.estimate_alpha) put(rank, alpha_slope * sums[kMostAxes]);
                });
  });
}

void Field::limit_constant(double* values, double noise) const {
  constexpr double kAmple = 100;
  const Index count = AxisView(shape_, 0).inner * shape_[0] - 1;
  values[0] = std::min(values[0], kAmple * (as_vector(values + 1, count).maxCoeff() + noise));
}

Vector Field::colour(const Vector& values, Vector normals) const {
  normals.array() *= values.array().sqrt();
  for (Index k = 0; k < Index(shape_.size()); ++k)
    transform(k).inverse(normals.data(), AxisView(shape_, k), normals.data());
  return normals;
}

// In the outer half of an end cell the field is its own reflection, and so level.
Matrix Field::interpolation(Index k, const double* points, Index count, bool derivative) const {
  const Correlation& axis = factors_[k];
  const Index n = axis.size();
  const double low = axis.place(0), high = axis.place(n - 1),
               margin = (0.5 + kUnevenShare) * (high - low) / double(n - 1);
  Matrix out = Matrix::Zero(count, n);
  for (Index i = 0; i < count; ++i) {
    require(points[i] >= low - margin && points[i] <= high + margin,
            "MaternField ends at its raster's edges, ", low, " and ", high, " along axis ",
            axis.factor.name, ", but a new level is ", points[i],
            "; extend y there with missing cells");
    const double point = std::clamp(points[i], low, high);
    Index above = std::clamp<Index>(axis.levels_below(point), 1, n - 1), below = above - 1;
    if (derivative && point == axis.place(above)) above = std::min(above + 1, n - 1);
    const double gap = axis.place(above) - axis.place(below);
    const double weight =
        derivative ? (point == points[i]) / gap : (point - axis.place(below)) / gap;
    out(i, axis.levels.order[above]) = weight,
           out(i, axis.levels.order[below]) = !derivative - weight;
  }
  return out;
}

}  // namespace krongp
