#include "kernels/family_term.hpp"

#include <atomic>

#include "kernels/distances.hpp"
#include "linalg/small.hpp"

namespace krongp {
namespace {

// Where alpha is estimated, the ranges take their starts at the first and their bounds at the
// second.
constexpr double kMiddlingAlpha = 1.3, kRoughAlpha = 0.5;

std::atomic<std::uint64_t> family_terms_made{0};

}  // namespace

FamilyTerm::FamilyTerm(const Factor& factor, const Kernel& family,
                       const std::vector<Distance>& common)
    : shell_{{}, factor.columns, family, factor.name},
      common_(common),
      own_(measure_distances(factor, family)),
      serial_(++family_terms_made) {
  function = with_alpha(family.estimate_alpha ? kMiddlingAlpha : family.alpha);
  ranges = function->parameters, structure = function->structure;
  structure.dies_out &= family.period == 0;
  if (!family.estimate_alpha) return;
  require(function->estimated_alpha.has_value(), "the ", family_name(family),
          " kernel has no alpha to estimate; use another family");
  require(!family.rate,
          "in the rate form the units of xi change with alpha, so alpha cannot be estimated; leave "
          "rate unset");
  const auto rough = with_alpha(kRoughAlpha);
  for (std::size_t d = 0; d < ranges.size(); ++d)
    ranges[d].lower = rough->parameters[d].lower, ranges[d].upper = rough->parameters[d].upper;
  structure.smoothness = Structure::Smoothness::rough;
  structure.relative_slopes = family_name(family) != "Matern";
}

std::shared_ptr<const CorrelationFunction> FamilyTerm::with_alpha(double value) const {
  Factor changed = shell_;
  changed.kernel.alpha = value;
  return make_family(changed, own_);
}

// One matrix takes many calls at the same alpha, so each thread keeps its latest families.
std::shared_ptr<const CorrelationFunction> FamilyTerm::at(const double* u) const {
  if (alpha < 0) return function;
  constexpr std::size_t kKept = 16;
  thread_local struct {
    std::uint64_t serial;
    double u;
    std::shared_ptr<const CorrelationFunction> function;
  } kept[kKept];
  auto& entry = kept[serial_ % kKept];
  if (entry.serial != serial_ || entry.u != u[alpha])
    entry = {serial_, u[alpha], with_alpha(function->estimated_alpha->transform.to_user(u[alpha]))};
  return entry.function;
}

double FamilyTerm::gap(const double* const* tables, Index d, Index i) const {
  const double plain = tables[d][i] * common_[d].widest;
  return kernel().period > 0 ? chord(plain, kernel().period) : plain;
}

void FamilyTerm::tabulate(const CorrelationFunction& family, const double* const* tables,
                          Index count, double* room, const double** own) const {
  for (Index d = 0; d < Index(own_.size()); ++d, room += kRun) {
    if (own_.size() == common_.size() && kernel().period == 0) {
      std::copy_n(tables[d], count, room);
    } else {
      for (Index i = 0; i < count; ++i) {
        double square = 0;
        for (Index c = 0; own_.size() < common_.size() && c < Index(common_.size()); ++c)
          square += std::pow(gap(tables, c, i), 2);
        room[i] =
            (own_.size() < common_.size() ? std::sqrt(square) : gap(tables, d, i)) / own_[d].widest;
      }
    }
    family.tabulate(room, count);
    own[d] = room;
  }
}

void FamilyTerm::evaluate(const double* const* tables, const double* u, Index count, double* room,
                          double* value, double* const* slopes) const {
  const auto family = at(u);
  const double* own[kMaxKernelParameters];
  tabulate(*family, tables, count, room, own);
  family->evaluate(own, u + first_range, count, value, slopes ? slopes + first_range : nullptr);
  if (!slopes || alpha < 0) return;
  family->in_alpha(own, u + first_range, count, slopes[alpha]);
  const double chain = std::exp(function->estimated_alpha->transform.log_slope(u[alpha]));
  for (Index i = 0; i < count; ++i) slopes[alpha][i] *= chain * value[i];
}

void FamilyTerm::variogram(const double* const* tables, const double* u, Index count, double* room,
                           double* out) const {
  const auto family = at(u);
  const double* own[kMaxKernelParameters];
  tabulate(*family, tables, count, room, own);
  family->variogram(own, u + first_range, count, out);
}

void FamilyTerm::add_in_distances(const double* const* tables, Index count,
                                  const double* const* slopes, double* const* out) const {
  const Index columns = Index(common_.size());
  const bool joint = own_.size() < common_.size();
  for (Index i = 0; i < count; ++i) {
    double square = 0;
    for (Index c = 0; joint && c < columns; ++c) square += std::pow(gap(tables, c, i), 2);
    for (Index c = 0; c < columns; ++c) {
      const double own = gap(tables, c, i),
                   angle = M_PI * tables[c][i] * common_[c].widest / kernel().period;
      const Index d = joint ? 0 : c;
      if (own > 0)
        out[c][i] += slopes[first_range + d][i] / ranges[d].power *
                     (joint ? own * own / square : 1) *
                     (kernel().period > 0 ? angle / std::tan(angle) : 1);
    }
  }
}

double FamilyTerm::reach(const double* u) const {
  return kernel().period > 0 ? INFINITY : at(u)->reach(u + first_range);
}

}  // namespace krongp
