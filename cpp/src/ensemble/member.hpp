// A candidate at its estimates: one member of a stack, on standardised scales.
#pragma once

#include "ensemble/candidate.hpp"
#include "ensemble/input_warp.hpp"
#include "predict/kriging.hpp"

namespace krongp {

// What, with the runs, makes a member.
struct Estimates {
  Candidate candidate;
  Matrix u;       // a row for each part of its Decomposition
  Matrix scores;  // as that takes them
  InputWarp warp;
};

// Points are rows, and results are (points, outputs).
class Member {
 public:
  Member(const Ensemble& runs, const Estimates& estimates);
  // The same from what a search has made already.
  Member(Problem problem, const Decomposition& split, const Estimates& estimates);

  void predict(const MatrixIn& points, bool noise, Matrix& mean, Matrix& sd) const;
  Matrix means(const MatrixIn& points) const;
  // Adds each output's derivatives times its share to `out`, which has a last axis of the inputs.
  void add_gradient(const MatrixIn& points, const Vector& shares, double* out) const;
  double cost() const;  // the flops of one point's means

  // A mean as weights on the correlations themselves needs no whitening, and no allocation. Once
  // those are made, add_mean adds it likewise to `out`, working in room() numbers.
  void expand(const Vector& shares);
  void add_mean(const double* point, double* room, double* out) const;
  Index room() const;

  // The part that has all outputs, which separate outputs lack.
  const Kriging& shared_part() const { return *parts_.back(); }
  // The joint covariance of that part's errors.
  Matrix covariance(const MatrixIn& points, bool noise) const;

 private:
  Index series() const { return loadings_.rows(); }

  InputWarp warp_;
  Matrix loadings_, weighted_loadings_;
  Vector shares_;
  std::vector<std::unique_ptr<const Kriging>> parts_;
  std::vector<Matrix> expansions_;  // for each part, Sigma^-1 (y - X theta) of each of its outputs
};

}  // namespace krongp
