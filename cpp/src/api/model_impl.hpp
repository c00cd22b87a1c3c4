// What the public classes share behind their headers.
#pragma once

#include "krongp/model.hpp"
#include "sample/start.hpp"
#include "support/lazy.hpp"

namespace krongp {

struct Model::Impl {
  explicit Impl(Problem given) : problem(std::move(given)) {}

  static Model wrap(Problem problem) { return Model(std::make_shared<Impl>(std::move(problem))); }

  struct Calibrated {
    Problem problem;                // with an empirical Bayes prior's rates found
    std::vector<Warning> warnings;  // from finding them
  };

  const Calibrated& calibration();
  const Problem& calibrated() { return calibration().problem; }
  const Start& start() {
    return start_.get([&] {
      density.take();  // On a large grid it holds a copy of y.
      return Start(problem);
    });
  }

  const Problem problem;
  Spare<Density> density;

 private:
  Lazy<Calibrated> calibrated_;
  Lazy<Start> start_;
};

}  // namespace krongp
