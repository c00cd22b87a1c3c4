// Single entries of Sigma + tau I, in a few lookups each, for a preconditioner. A field's may lack
// a constant.
#pragma once

#include "model/problem.hpp"

namespace krongp {

// A cell is given by its sorted level of each factor. It refers to `problem`.
class CellCovariance {
 public:
  CellCovariance(const Problem& problem, const double* u);

  // Sets out[i] to the covariance of `cell` with the i-th of `count` others. Their levels of factor
  // k begin at others + k * stride.
  void between(const Index* cell, const Index* others, Index stride, Index count,
               double* out) const;
  double variance(const Index* cell) const;

 private:
  void tabulate_field();
  void field_between(const Index* cell, const Index* others, Index stride, Index count,
                     double* out) const;
  void multiply_by_factor(Index k, Index level, const Index* others, Index count,
                          double* out) const;

  const Problem& problem_;
  const Design& design_;
  Vector u_;
  double noise_;
  // For each factor: its first row if it is even, and otherwise its matrix, unless that would be
  // large.
  std::vector<Matrix> tables_;
  Matrix field_table_;  // as lag_tables() along every axis
};

}  // namespace krongp
