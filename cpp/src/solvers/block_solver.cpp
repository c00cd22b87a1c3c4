#include "solvers/block_solver.hpp"

#include "linalg/eigenvectors.hpp"
#include "linalg/symmetric.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Overheads in flops, fitted to timings: of a factorization, and of filling an entry and of moving
// a cell, each as if the block had this many more levels.
constexpr double kCallFlops = 2e4, kFillLevels = 60, kMoveLevels = 30;

class BlockFactorization : public Factorization {
 public:
  explicit BlockFactorization(const BlockSolver& solver)
      : solver_(solver), chol_(solver.make_matrix()) {
    const Index count = solver.correlation.parameters();
    means.resize(count);
    gram.resize(count, count);
  }

  bool factor(const double* u, Perturbation added, bool with_slopes) override;
  Sensitivity whiten_rows(const double* rows, Index count, double* out) const override;

  double whiten_leading(const double* in, Index fibres, double* out,
                        const Projections* projections) const override {
    return krongp::whiten_leading(chol_, in, fibres, out, projections);
  }

  void apply_slope(Index i, const double* x, double* out) const override {
    for (const Triangle& block : slopes_[i]) {
      multiply_vector(block, x, out);
      x += block.size(), out += block.size();
    }
  }

  void slope_forms(const double* in, Index fibres, double* out, double* sums) const override {
    quadratic_leading(slopes_, in, fibres, out, sums);
  }

  Matrix slope_matrix(Index i, Index size) const override {
    Matrix out = Matrix::Zero(size, size);
    Index top = 0;
    for (const Triangle& block : slopes_[i]) {
      out.block(top, top, block.size(), block.size()) = unpack(block, 2);
      top += block.size();
    }
    return out;
  }

  void take_slopes_storage(Factorization& other) override {
    slopes_.swap(static_cast<BlockFactorization&>(other).slopes_);
  }

 private:
  const BlockSolver& solver_;
  BlockCholesky chol_;
  std::vector<BlockTriangle> slopes_;  // the halves of each C_i
};

bool BlockFactorization::factor(const double* u, Perturbation added, bool with_slopes) {
  if (with_slopes && slopes_.empty()) slopes_ = solver_.make_slopes();
  std::vector<BlockTriangle> none;
  solver_.fill(u, added, chol_, with_slopes ? slopes_ : none);
  log_det = 0;
  for (Cholesky& block : chol_) {
    if (!block.factor()) return false;
    log_det += block.log_det();
  }
  for (Index i = 0; with_slopes && i < means.size(); ++i) {
    BlockTriangle& slope = slopes_[i];
    double sum = 0;
    for (std::size_t b = 0; b < chol_.size(); ++b) {
      chol_[b].congruence(slope[b]);
      sum += trace(slope[b]);
    }
    if (!std::isfinite(sum)) {
      for (Triangle& block : slope) block.clear();
      return false;
    }
    means[i] = sum / double(solver_.correlation.size());
    for (Triangle& block : slope) add_to_diagonal(block, -means[i]);
    for (Index j = 0; j <= i; ++j) {
      if (is_large(slope[0])) checkpoint();
      gram(i, j) = 0;
      for (std::size_t b = 0; b < slope.size(); ++b)
        gram(i, j) += inner_product(slope[b], slopes_[j][b]);
    }
  }
  return true;
}

// Two sign vectors ride along with the rows. For either, |L^-1 v|^2 estimates tr Sigma^-1:
// alternating signs match the weakest direction of sorted levels, and random ones any other.
// The pivots tell among how many weak directions that trace is shared.
Sensitivity BlockFactorization::whiten_rows(const double* rows, Index count, double* out) const {
  const Index n = solver_.correlation.size();
  Index top = 0;
  double* strip = scratch(round_up(n, kRows) * kPanel);
  double alternating = 0, scrambled = 0, pivots = 0, weakest = 0;
  for (const Cholesky& block : chol_) {
    const Index size = block.upper.size();
    for (Index first = -2; first < count; first += kPanel) {
      const Index width = std::min(kPanel, count - first), skip = first < 0 ? 2 : 0;
      for (Index at = 0; at < round_up(size, kRows) * kPanel; at += kLanes)
        store(strip + at, Vec{});
      for (Index i = 0; i < size; ++i) {
        double* row = strip + i * kPanel;
        if (skip) {
          row[0] = double(1 - 2 * (i & 1));
          row[1] = double(1 - 2 * Index(std::uint64_t(i * i * i) * 0x9e3779b97f4a7c15 >> 63));
        }
        for (Index j = skip; j < width; ++j) row[j] = rows[(first + j) * n + top + i];
      }
      block.solve(strip, width);
      for (Index i = 0; i < size; ++i) {
        const double* row = strip + i * kPanel;
        if (skip) {
          alternating += row[0] * row[0];
          scrambled += row[1] * row[1];
          const double pivot = block.inverse[i] * block.inverse[i];
          pivots += pivot;
          weakest = std::max(weakest, pivot);
        }
        for (Index j = skip; j < width; ++j) out[(first + j) * n + top + i] = row[j];
      }
    }
    top += size;
  }
  const double trace = std::max({alternating, scrambled, pivots});
  return {kRoundoff * trace, solver_.correlation.function->rounding * trace * weakest / pivots,
          trace};
}

}  // namespace

BlockSolver::BlockSolver(const Correlation& own, Shape sizes)
    : FactorSolver(own), blocks(std::move(sizes)) {
  require_memory(std::pow(double(own.size()), 2) * double(own.parameters() + 1),
                 "axis " + own.factor.name, "use fewer levels or columns");
}

std::unique_ptr<Factorization> BlockSolver::make_factorization() const {
  return std::make_unique<BlockFactorization>(*this);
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

std::vector<BlockTriangle> BlockSolver::make_slopes() const {
  std::vector<BlockTriangle> slopes(correlation.parameters());
  for (BlockTriangle& slope : slopes) {
    for (Index size : blocks) slope.emplace_back(size);
  }
  return slopes;
}

Spectrum BlockSolver::spectrum(const double* u, Perturbation added, bool with_slopes) const {
  const Index n = correlation.size();
  BlockCholesky matrix = make_matrix();
  auto raw = with_slopes ? make_slopes() : std::vector<BlockTriangle>();
  fill(u, added, matrix, raw);
  Spectrum out{Vector(n), Matrix(n, n), {}};
  for (std::size_t i = 0; i < raw.size(); ++i) out.slopes.push_back(Matrix::Zero(n, n));
  const Matrix change = basis_matrix();
  for (Index b = 0, top = 0; b < Index(blocks.size()); top += blocks[b++]) {
    Matrix vectors = unpack(matrix[b].upper);
    const Index size = blocks[b];
    out.values.segment(top, size) = eigen_decompose(vectors);
    multiply(vectors, change.middleRows(top, size), out.vectors.middleRows(top, size));
    for (Index i = 0; i < Index(raw.size()); ++i) {
      multiply(product(vectors, unpack(raw[i][b])), vectors,
               out.slopes[i].block(top, top, size, size), Transposed::right);
    }
  }
  const double largest = out.values.maxCoeff();
  out.rounding = correlation.function->rounding * std::sqrt(largest) + kRoundoff * largest;
  return out;
}

EvenSolver::EvenSolver(const Correlation& own, Shape sizes)
    : BlockSolver(own, std::move(sizes)), table_(round_up(own.size(), kLanes)) {
  for (Index lag = 0; lag < own.size(); ++lag) table_[lag] = double(lag) / double(own.size() - 1);
  own.function->tabulate(table_.data(), Index(table_.size()));
}

void EvenSolver::fill(const double* u, Perturbation added, BlockCholesky& matrix,
                      std::vector<BlockTriangle>& slopes) const {
  const Index count = Index(table_.size()), before = count + kPanel, room = 2 * before;
  const Index wanted = Index(slopes.size());
  const double* table = table_.data();
  double *value = scratch((wanted + 1) * room) + before, *slope[kMaxKernelParameters];
  for (Index i = 0; i < wanted; ++i) slope[i] = value + (i + 1) * room;
  correlation.function->evaluate(&table, u, count, value, wanted ? slope : nullptr);
  value[0] += added.jitter;
  if (added.dither) {  // As with the real errors, all entries at one lag share theirs.
    Dither dither(added.dither, 0);
    for (Index i = 0; i <= wanted; ++i)
      dither.add_relative(correlation.function->rounding, value + i * room, count);
  }
  for (Index b = 0; b < Index(blocks.size()); ++b) {
    expand(value, b, matrix[b].upper);
    for (Index i = 0; i < wanted; ++i) expand(slope[i], b, slopes[i][b]);
  }
}

}  // namespace krongp
