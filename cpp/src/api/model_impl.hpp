// What the public classes share behind their headers.
#pragma once

#include "krongp/model.hpp"
#include "sample/start.hpp"
#include "support/lazy.hpp"

namespace krongp {

struct Model::Impl {
  explicit Impl(Problem given) : problem(std::move(given)) {}

  // As a result's model, whose own densities are exact.
  static Model wrap(Problem problem) {
    problem.complete_prior = false;
    problem.preconditioner.reset();
    return Model(std::make_shared<Impl>(std::move(problem)));
  }

  struct Calibrated {
    Problem problem;                // with an empirical Bayes prior's rates found
    std::vector<Warning> warnings;  // from finding them
  };

  const Calibrated& calibration();
  const Problem& calibrated() { return calibration().problem; }
  // That problem on an exact path. Throws InputError if it has none.
  const Problem& exact();
  const Start& start(bool imputing) {
    return starts_[imputing].get([&] {
      density.take();  // On a large grid it holds a copy of y.
      return Start(imputing ? problem.imputing() : *problem.exactly());
    });
  }

  const Problem problem;
  Spare<Density> density;

 private:
  Lazy<Calibrated> calibrated_;
  Lazy<Problem> exact_;
  Lazy<Start> starts_[2];
};

}  // namespace krongp
