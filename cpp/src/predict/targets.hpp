// The places to predict at: a new grid, or scattered points.
#pragma once

#include "model/problem.hpp"

namespace krongp {

// A view of each factor's coordinates. On a grid the targets are their Cartesian product; as
// points, every factor has one row a target.
struct Targets {
  // Splits into consecutive pieces small enough to work on in cache.
  std::vector<Targets> tiles(const Problem& problem) const;
  // The same for predictions alone. Along a long axis each piece takes a pass over y, so they are
  // large.
  std::vector<Targets> prediction_tiles(const Problem& problem) const;

  // For each target, <a_1 x ... x a_r, tensor>, where a_k is its row of rows[k].
  void contract(const std::vector<Matrix>& rows, const double* tensor, double* out) const;

  // For each target, the product of its entries of `parts`.
  void multiply_out(const std::vector<Vector>& parts, double* out) const;

  bool grid;
  std::vector<const double*> points;
  Shape counts;
  Index size;
  const double* covariates;  // (size, c)
  Index offset = 0;          // of the first target within the whole
  // Unless null, what the missing cells add to each target's variance, times
  // Kriging::variance_unit().
  const double* hole_variances = nullptr;

 private:
  Targets piece(const Problem& problem, Index first, Index count) const;
  std::vector<Targets> runs_of(const Problem& problem, Index most) const;
};

// Scattered targets that own their coordinates, from rows of all the design's columns.
struct Scattered {
  Scattered(const Design& design, const MatrixIn& rows, const double* covariates = nullptr);
  Scattered(const Scattered&) = delete;

  std::vector<Matrix> parts;
  Targets targets;
};

// The grid of some scattered targets' distinct levels. Each scattered target costs a pass over y,
// so where there are many, and they are cells of a raster, that grid is far the quicker to predict.
struct Lattice {
  Lattice(const Problem& problem, const Targets& scattered);
  Lattice(const Lattice&) = delete;

  std::vector<std::vector<double>> levels;
  std::vector<double> covariates;
  Targets targets;
  Shape places;  // of each scattered target; empty if the grid does not serve
};

}  // namespace krongp
