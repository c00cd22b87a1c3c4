#include "model/parameters.hpp"

namespace krongp {
namespace {

// Where a solver's cost grows with the range, searches start within this log ratio of the shortest
// start.
constexpr double kLongestStart = 3;

Parameter nugget_parameter(double weight) {
  Parameter nugget{Parameter::Kind::nugget};
  // From below the product of several factors' least eigenvalues, to where y is noise alone.
  nugget.lower = std::log(1e-60);
  nugget.upper = std::log(1e8);
  // What a long range leaves to the nugget, a short one may take for signal. So modes lie at a
  // long range with a large nugget, or at a short one with a small nugget.
  nugget.smooth_start = -3;
  nugget.rough_start = -7;
  for (double* place : {&nugget.lower, &nugget.upper, &nugget.smooth_start, &nugget.rough_start})
    *place += std::log(weight);
  nugget.width = 1 / weight;
  nugget.name = "nugget";
  return nugget;
}

}  // namespace

Parameters::Parameters(const Design& design, bool with_nugget, double typical_weight) {
  for (Index k = 0; k < design.rank(); ++k) {
    Run& run = runs_.emplace_back(Run{size(), 0});
    for (Parameter entry :
         design.field ? design.field->parameters : design.factors[k].function->parameters) {
      if (design.field && entry.factor != k) continue;
      constexpr const char* kNames[] = {"xi[", "alpha[", "share[", "ratio["};
      entry.name = text(kNames[int(entry.kind)], counts_[int(entry.kind)]++, "]");
      ++run.count;
      if (entry.kind == Parameter::Kind::range && design.solvers[k]->slows_with_range())
        entry.smooth_start =
            std::max(entry.smooth_start, entry.rough_start - kLongestStart / entry.power);
      entry.factor = k;
      entries_.push_back(std::move(entry));
    }
  }
  if (!with_nugget) return;
  nugget_ = size();
  entries_.push_back(nugget_parameter(typical_weight));
}

Vector Parameters::to_unbounded(View values) const {
  require(Index(values.size) == size() && values.data, "xi has ", Index(values.size) - has_nugget(),
          " values but the model has ", xi_size(),
          ranges() == xi_size()                      ? " range parameters"
          : counts_[int(Parameter::Kind::ratio)] > 0 ? " ranges, alphas, shares and ratios"
                                                     : " ranges, alphas and shares",
          "; pass one for each", has_nugget() ? ", and the nugget" : "");
  Vector u(size());
  for (Index i = 0; i < size(); ++i) {
    u[i] = entries_[i].transform.to_unbounded(values[i]);
    const Transform& bounds = entries_[i].transform;
    require(!bounds.bounded() || std::isfinite(u[i]), entries_[i].name, " is ", values[i],
            "; pass a number strictly between ", bounds.floor, " and ", bounds.ceiling);
    require(values[i] >= 1e-300 && values[i] <= 1e300 && std::isfinite(u[i]),
            i == nugget_ ? "nugget is " : "xi holds ", values[i],
            "; pass a positive number, between 1e-300 and 1e300");
  }
  return u;
}

Vector Parameters::to_user(const Vector& u) const {
  Vector values(size());
  for (Index i = 0; i < size(); ++i) values[i] = entries_[i].transform.to_user(u[i]);
  return values;
}

Vector Parameters::user_slopes(const Vector& u) const {
  Vector slopes(size());
  for (Index i = 0; i < size(); ++i) slopes[i] = std::exp(entries_[i].transform.log_slope(u[i]));
  return slopes;
}

double Parameters::log_jacobian(const Vector& u) const {
  double sum = 0;
  for (Index i = 0; i < size(); ++i) sum += entries_[i].transform.log_slope(u[i]);
  return sum;
}

Vector Parameters::join(const double* xi, double nugget) const {
  Vector values(size());
  for (Index i = 0; i < size(); ++i) values[i] = i == nugget_ ? nugget : *xi++;
  return values;
}

void Parameters::split(View values, double* xi, double& nugget) const {
  for (Index i = 0; i < size(); ++i) (i == nugget_ ? nugget : *xi++) = values[i];
}

void Parameters::split_unbounded(const Vector& u, double* xi, double& nugget) const {
  for (Index i = 0; i < size(); ++i)
    (i == nugget_ ? nugget : *xi++) = entries_[i].transform.to_user(u[i]);
}

}  // namespace krongp
