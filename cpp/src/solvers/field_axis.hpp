// One axis of a field. It has a basis and a cost, but no matrix of its own to factor.
#pragma once

#include "solvers/factor_solver.hpp"

namespace krongp {

class FieldAxis : public FactorSolver {
 public:
  FieldAxis(const Correlation& own, const CosineTransform& transform)
      : FactorSolver(own), transform_(transform) {}

  std::unique_ptr<Factorization> make_factorization() const override { return nullptr; }
  Cost cost() const override {
    constexpr double kTransformFlops = 80;  // for a cell, as if at a matrix product's speed
    return {0, kTransformFlops, 0};
  }
  void to_basis(const double* in, const AxisView& axis, double* out) const override {
    transform_.forward(in, axis, out);
  }

 private:
  const CosineTransform& transform_;
};

}  // namespace krongp
