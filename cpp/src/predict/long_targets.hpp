// Kriging's products with the whitened correlations of some targets, along a long axis.
#pragma once

#include "evaluate/conditioned.hpp"
#include "predict/targets.hpp"

namespace krongp {

// Each series projects onto the targets' places on that axis, and the other factors then mix the
// series. With k a target's whitened correlations, results have a number for each target.
class LongTargets {
 public:
  // `cross` has the other factors' whitened correlations, as Kriging::Parts does.
  LongTargets(const Conditioned& state, const Targets& targets, const std::vector<Matrix>& cross);

  // Sets out[target * stride] to <k, whitened>.
  void project(const double* whitened, Index stride, double* out) const;
  // Adds <k, column>^2 to `out` for each column of `whitened`. They share the kernel's values.
  void add_squares(const Matrix& whitened, double* out) const;
  // 1 - |k|^2 + |Z' k|^2, where Z belongs to the missing cells unless they are imputed.
  void unexplained(double* out) const;

 private:
  // Calls visit(target, its lanes) with the mixture of a (series, places, lanes) table, for the
  // places from `first` to `last` in sorted order.
  template <class Visit>
  void mix(const std::vector<Matrix>& weights, const Matrix& scattered, const Vector& table,
           Index first, Index last, Index lanes, const Visit& visit) const;
  template <class Visit>
  void project(const Strip& shape, Index first, Index last, const Visit& visit) const;
  Index places_at_once(Index lanes) const;
  const CrossCorrelations& cross_correlations(Index j) const {
    return *crosses_[crosses_.size() > 1 ? j : 0];
  }

  const Conditioned& state_;
  const LongAxis& axis_;
  Targets targets_;
  std::vector<Matrix> others_;  // the other factors' `cross`
  Matrix scattered_;            // for scattered targets, (targets, series) of their products
  Shape order_;
  Vector places_;  // ascending
  std::vector<std::unique_ptr<CrossCorrelations>> crosses_;
};

}  // namespace krongp
