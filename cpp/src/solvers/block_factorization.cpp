// BlockSolver: the Cholesky factor of each block.
#include "linalg/symmetric.hpp"
#include "solvers/block_solver.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

static_assert(kMaxKernelParameters < kMostTriangles);

class BlockFactorization : public Factorization {
 public:
  BlockFactorization(const BlockSolver& solver, bool noisy)
      : solver_(solver), noisy_(noisy), chol_(solver.make_matrix()) {
    const Index count = solver.correlation.parameters() + noisy;
    means.resize(count);
    gram.resize(count, count);
  }

  bool factor(const double* u, Perturbation added, bool with_slopes) override;
  Sensitivity whiten_rows(const double* rows, Index count, double* out) const override;

  double whiten_leading(const double* in, Index fibres, double* out,
                        const Projections* projections) const override {
    return krongp::whiten_leading(chol_, in, fibres, out, projections);
  }

  void contract(const double* u, Perturbation added, const MatrixIn& rows, double identity,
                double* sums) override;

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
  bool noisy_;
  BlockCholesky chol_;
  std::vector<BlockTriangle> slopes_;  // the halves of each C_i
  BlockTriangle weights_, spare_;      // for contract()
  Buffer work_;
};

bool BlockFactorization::factor(const double* u, Perturbation added, bool with_slopes) {
  const Index count = with_slopes ? means.size() : 0;
  while (Index(slopes_.size()) < count) slopes_.push_back(solver_.make_triangles());
  std::vector<BlockTriangle> none;
  added.jitter += added.nugget;
  solver_.fill(u, added, chol_, with_slopes ? slopes_ : none);
  log_det = 0;
  for (Cholesky& block : chol_) {
    if (!block.factor()) return false;
    log_det += block.log_det();
  }
  for (Index i = 0; i < count; ++i) {
    BlockTriangle& slope = slopes_[i];
    double sum = 0;
    for (std::size_t b = 0; b < chol_.size(); ++b) {
      if (noisy_ && i + 1 == count) {
        slope[b].clear();
        add_to_diagonal(slope[b], 2 * added.nugget);
      }
      chol_[b].congruence(slope[b]);
      sum += trace(slope[b]);
    }
    if (!std::isfinite(sum)) {
      for (Triangle& block : slope) block.clear();
      return false;
    }
    means[i] = sum / double(solver_.correlation.size());
    for (Triangle& block : slope) add_to_diagonal(block, -means[i]);
  }
  if (count > 0) std::fill_n(gram.data(), count * count, 0.0);
  for (std::size_t b = 0; count > 0 && b < chol_.size(); ++b) {
    const Triangle* blocks[kMostTriangles];
    for (Index i = 0; i < count; ++i) blocks[i] = &slopes_[i][b];
    add_inner_products(blocks, count, gram.data());
  }
  return true;
}

void BlockFactorization::contract(const double* u, Perturbation added, const MatrixIn& rows,
                                  double identity, double* sums) {
  if (weights_.empty()) weights_ = solver_.make_triangles(), spare_.resize(weights_.size());
  std::fill_n(sums, means.size(), 0.0);
  for (Index b = 0, top = 0; b < Index(chol_.size()); top += solver_.blocks[b++]) {
    chol_[b].unwhiten(rows.data() + top, rows.rows(), rows.outerStride(), identity, work_,
                      weights_[b]);
    solver_.add_weighted_slopes(u, b, weights_[b], spare_[b], sums);
    if (noisy_) sums[means.size() - 1] += added.nugget * trace(weights_[b]) / 2;
  }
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

std::unique_ptr<Factorization> BlockSolver::make_factorization() const {
  return std::make_unique<BlockFactorization>(*this, false);
}

std::unique_ptr<Factorization> BlockSolver::make_noisy_factorization() const {
  return std::make_unique<BlockFactorization>(*this, true);
}

}  // namespace krongp
