#include "solvers/block_solver.hpp"

#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Overheads in flops, fitted to timings: of a factorization, and of filling an entry and of moving
// a cell, each as if the block had this many more levels.
constexpr double kCallFlops = 2e4, kFillLevels = 60, kMoveLevels = 30;

}  // namespace

BlockSolver::BlockSolver(const Correlation& own, Shape sizes)
    : FactorSolver(own), blocks(std::move(sizes)) {
  require_memory(std::pow(double(own.size()), 2) * double(own.parameters() + 1),
                 "axis " + own.factor.name, "use fewer levels or columns");
}

FactorSolver::Cost BlockSolver::cost() const {
  const double size = double(correlation.size()), block = size / double(blocks.size());
  return {kCallFlops +
              size * block * (block + kFillLevels) * (1.0 / 3 + double(correlation.parameters())),
          block + kMoveLevels, std::pow(size + kPanel, 2) / 2};
}

BlockCholesky BlockSolver::make_matrix() const {
  BlockCholesky matrix;
  for (Index size : blocks) matrix.emplace_back(size);
  return matrix;
}

BlockTriangle BlockSolver::make_triangles() const {
  BlockTriangle triangles;
  for (Index size : blocks) triangles.emplace_back(size);
  return triangles;
}

Spectrum BlockSolver::spectrum(const double* u, Perturbation added, bool with_slopes) const {
  const Index n = correlation.size();
  Eigensystem system;
  auto diagonalizer = make_diagonalizer();
  diagonalizer->decompose(u, added, system);
  if (with_slopes) diagonalizer->add_slopes(u, added, system);
  diagonalizer.reset();
  Spectrum out{system.values, Matrix::Zero(n, n), {}, system.rounding};
  for (std::size_t i = 0; i < system.slopes.size(); ++i) out.slopes.push_back(Matrix::Zero(n, n));
  const Matrix change = basis_matrix();
  for (Index b = 0, top = 0; b < Index(blocks.size()); top += blocks[b++]) {
    const Index size = blocks[b];
    multiply(system.vectors[b], change.middleRows(top, size), out.vectors.middleRows(top, size));
    for (std::size_t i = 0; i < system.slopes.size(); ++i)
      out.slopes[i].block(top, top, size, size) = system.slopes[i][b];
  }
  return out;
}

void BlockSolver::contract(const double* u, const Matrix& weights, double* sums) const {
  const Index n = correlation.size();
  Matrix half(n, n), changed(n, n);
  to_basis(weights.data(), AxisView({n, n}, 0), half.data());
  to_basis(half.data(), AxisView({n, n}, 1), changed.data());
  std::fill_n(sums, correlation.parameters(), 0.0);
  for (Index b = 0, top = 0; b < Index(blocks.size()); top += blocks[b++]) {
    Triangle packed(blocks[b]), spare;
    set_weights(&changed(top, top), n, packed);
    add_weighted_slopes(u, b, packed, spare, sums);
  }
}

EvenSolver::EvenSolver(const Correlation& own, Shape sizes)
    : BlockSolver(own, std::move(sizes)), table_(round_up(own.size(), kLanes)) {
  for (Index lag = 0; lag < own.size(); ++lag) table_[lag] = double(lag) / double(own.size() - 1);
  own.function->tabulate(table_.data(), Index(table_.size()));
}

double* EvenSolver::at_lags(const double* u, Index wanted) const {
  const Index room = lag_room();
  const double* table = table_.data();
  double *value = scratch((wanted + 1) * room) + room / 2, *slope[kMaxKernelParameters];
  for (Index i = 0; i < wanted; ++i) slope[i] = value + (i + 1) * room;
  correlation.function->evaluate(&table, u, Index(table_.size()), value, wanted ? slope : nullptr);
  return value;
}

void EvenSolver::fill(const double* u, Perturbation added, BlockCholesky& matrix,
                      std::vector<BlockTriangle>& slopes) const {
  const Index wanted = slopes.empty() ? 0 : correlation.parameters(), room = lag_room();
  double* value = at_lags(u, wanted);
  value[0] += added.jitter;
  if (added.dither) {  // As with the real errors, all entries at one lag share theirs.
    Dither dither(added.dither, 0);
    for (Index i = 0; i <= wanted; ++i)
      dither.add_relative(correlation.function->rounding, value + i * room, Index(table_.size()));
  }
  for (Index b = 0; b < Index(blocks.size()); ++b) {
    expand(value, b, matrix[b].upper);
    for (Index i = 0; i < wanted; ++i) expand(value + (i + 1) * room, b, slopes[i][b]);
  }
}

void EvenSolver::add_weighted_slopes(const double* u, Index block, const Triangle& weights,
                                     Triangle& spare, double* sums) const {
  if (spare.size() != weights.size()) spare = Triangle(weights.size());
  double* value = at_lags(u, correlation.parameters());
  for (Index i = 0; i < correlation.parameters(); ++i) {
    expand(value + (i + 1) * lag_room(), block, spare);
    sums[i] += weighted_sum(weights, spare);
  }
}

}  // namespace krongp
