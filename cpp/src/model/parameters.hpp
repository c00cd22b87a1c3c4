// The parameter seam: what the parameter vector holds, and in what order. Nothing else knows.
#pragma once

#include "model/design.hpp"

namespace krongp {

// Each factor's kernel's parameters in turn, which results call xi; then any estimated nugget.
class Parameters {
 public:
  // A factor's parameters are consecutive.
  struct Run {
    Index first, count;
  };

  // The nugget is divided by the cells' weights, so it is measured against a typical one.
  Parameters(const Design& design, bool with_nugget, double typical_weight = 1);

  Index size() const { return Index(entries_.size()); }
  const Parameter& operator[](Index i) const { return entries_[i]; }
  Run of_factor(Index k) const { return runs_[k]; }
  Index xi_size() const { return size() - has_nugget(); }
  Index ranges() const { return counts_[0]; }
  bool has_nugget() const { return nugget_ >= 0; }
  Index nugget() const { return nugget_; }  // its position, or -1

  // Checks the user's values.
  Vector to_unbounded(View values) const;
  Vector to_user(const Vector& u) const;
  Vector user_slopes(const Vector& u) const;  // d value / d u
  // What a log density in u has over one in the user's values.
  double log_jacobian(const Vector& u) const;

  // Between the user's vector and a result's xi and nugget. A fixed `nugget` is left alone.
  Vector join(const double* xi, double nugget) const;
  void split(View values, double* xi, double& nugget) const;
  void split_unbounded(const Vector& u, double* xi, double& nugget) const;

 private:
  std::vector<Parameter> entries_;
  std::vector<Run> runs_;
  Index nugget_ = -1;
  Index counts_[4] = {};  // of the kernels' parameters, by kind
};

}  // namespace krongp
