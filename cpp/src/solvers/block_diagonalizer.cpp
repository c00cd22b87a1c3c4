// BlockSolver: the eigenvectors of each block.
#include <numeric>

#include "linalg/eigenvectors.hpp"
#include "linalg/gemm.hpp"
#include "solvers/block_solver.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Copies a triangle to the upper half of a matrix, along with some of what lies below.
void copy_upper(const Triangle& from, double* to, Index stride) {
  for (Index p = 0; p < from.panels(); ++p) {
    for (Index i = 0, top = p * kPanel; i < from.rows(p); ++i) {
      for (Index j = std::max(top, i / kLanes * kLanes); j < from.rows(p); j += kLanes) {
        store_first(to + i * stride + j, load(from.panel(p) + i * kPanel + (j - top)),
                    std::min(kLanes, from.size() - j));
      }
    }
  }
}

// Copies the upper half of the (n, n) `a` to its lower half.
void mirror(double* a, Index n) {
  for (Index top = 0; top < n; top += kRows) {
    const Index end = std::min(n, top + kRows);
    transpose(a + top * n + end, n, a + end * n + top, n, end - top, n - end);
    for (Index i = top; i < end; ++i) {
      for (Index j = top; j < i; ++j) a[i * n + j] = a[j * n + i];
    }
  }
}

class BlockDiagonalizer : public Diagonalizer {
 public:
  explicit BlockDiagonalizer(const BlockSolver& solver)
      : solver_(solver),
        blocks_(solver.blocks),
        matrix_(solver.make_matrix()),
        eigen_(blocks_.size()) {}

  const Shape& blocks() const override { return blocks_; }

  void decompose(const double* u, Perturbation added, Eigensystem& out) override {
    std::vector<BlockTriangle> none;
    solver_.fill(u, added, matrix_, none);
    out.values.resize(solver_.correlation.size());
    out.vectors.resize(blocks_.size());
    // Most of a decomposition runs on one thread, so large blocks take a thread each.
    const bool apart = blocks_.size() > 1 && is_large(matrix_[0].upper);
    parallel_for(Index(blocks_.size()), apart, [&](Index b, int) {
      SymmetricEigen& eigen = eigen_[apart ? b : 0];
      MatrixOut room = eigen.prepare(blocks_[b]);
      copy_upper(matrix_[b].upper, room.data(), room.outerStride());
      out.vectors[b].resize(blocks_[b], blocks_[b]);
      eigen.solve(&out.values[std::accumulate(blocks_.begin(), blocks_.begin() + b, Index(0))],
                  out.vectors[b].data());
    });
    const double largest = out.values.maxCoeff();
    out.rounding =
        solver_.correlation.function->rounding * std::sqrt(largest) + kRoundoff * largest;
  }

  void add_slopes(const double* u, Perturbation added, Eigensystem& out) override {
    const Index count = solver_.correlation.parameters();
    while (Index(slopes_.size()) < count) slopes_.push_back(solver_.make_triangles());
    solver_.fill(u, added, matrix_, slopes_);
    out.slopes.resize(count);
    for (std::vector<Matrix>& slope : out.slopes) slope.resize(blocks_.size());
    for (Index b = 0; b < Index(blocks_.size()); ++b) {
      const Index n = blocks_[b];
      const double* vectors = out.vectors[b].data();
      double *half = left_.reserve(n * n), *columns = right_.reserve(n * n);
      transpose(vectors, n, columns, n, n, n);
      for (Index i = 0; i < count; ++i) {
        out.slopes[i][b].resize(n, n);
        double* slope = out.slopes[i][b].data();
        copy_upper(slopes_[i][b], slope, n);
        mirror(slope, n);
        gemm({vectors, n}, {slope, n}, n, n, n, half, n);
        gemm({half, n}, {columns, n}, n, n, n, slope, n, Entries::upper);
        mirror(slope, n);
      }
    }
  }

  // The weights are A'B, where A stacks V and X V, and B is A with its rows scaled.
  void contract(const double* u, const Eigensystem& system, const MatrixIn& rows,
                const double* scales, const double* diagonal, double* sums) override {
    if (weights_.empty()) weights_ = solver_.make_triangles(), spare_.resize(blocks_.size());
    std::fill_n(sums, solver_.correlation.parameters(), 0.0);
    for (Index b = 0, top = 0; b < Index(blocks_.size()); top += blocks_[b++]) {
      const Index n = blocks_[b], height = n + rows.rows();
      double *stacked = left_.reserve(height * n), *scaled = right_.reserve((height + n) * n);
      double* dense = scaled + height * n;
      std::copy_n(system.vectors[b].data(), n * n, stacked);
      gemm({rows.data() + top, rows.outerStride()}, {stacked, n}, rows.rows(), n, n,
           stacked + n * n, n);
      for (Index i = 0; i < height; ++i) {
        as_vector(scaled + i * n, n) =
            (i < n ? -diagonal[top + i] : scales[i - n]) * as_vector(stacked + i * n, n);
      }
      gemm({stacked, n, true}, {scaled, n}, n, height, n, dense, n, Entries::upper);
      set_weights(dense, n, weights_[b]);
      solver_.add_weighted_slopes(u, b, weights_[b], spare_[b], sums);
    }
  }

 private:
  const BlockSolver& solver_;
  const Shape& blocks_;
  BlockCholesky matrix_;
  std::vector<SymmetricEigen> eigen_;
  std::vector<BlockTriangle> slopes_;
  BlockTriangle weights_, spare_;
  Buffer left_, right_;
};

}  // namespace

std::unique_ptr<Diagonalizer> BlockSolver::make_diagonalizer() const {
  return std::make_unique<BlockDiagonalizer>(*this);
}

}  // namespace krongp
