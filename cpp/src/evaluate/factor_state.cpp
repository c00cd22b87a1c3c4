#include "evaluate/factor_state.hpp"

#include <cstdint>

#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {

bool factor_correlation(const Correlation& correlation, const double* u, Perturbation added,
                        BlockCholesky& chol, std::vector<BlockTriangle>* slopes, double* means) {
  correlation.fill(u, added, chol, slopes);
  for (Cholesky& block : chol) {
    if (!block.factor()) return false;
  }
  for (Index i = 0; slopes && i < correlation.parameters(); ++i) {
    BlockTriangle& slope = (*slopes)[i];
    double sum = 0;
    for (std::size_t b = 0; b < chol.size(); ++b) {
      chol[b].congruence(slope[b]);
      sum += trace(slope[b]);
    }
    if (!std::isfinite(sum)) {
      for (Triangle& block : slope) block.clear();
      return false;
    }
    means[i] = sum / double(correlation.size());
    for (Triangle& block : slope) add_to_diagonal(block, -means[i]);
  }
  return true;
}

// Two sign vectors ride along with the rows. For either, |L^-1 v|^2 estimates tr Sigma^-1:
// alternating signs match the weakest direction of sorted levels, and random ones any other.
// The pivots tell among how many weak directions that trace is shared.
Sensitivity whiten_rows(const Correlation& correlation, const BlockCholesky& chol, const double* rows, Index count, double* out) {
  Index n = 0, top = 0;
  for (const Cholesky& block : chol) n += block.upper.size();
  double* strip = scratch(round_up(n, kRows) * kPanel);
  double alternating = 0, scrambled = 0, pivots = 0, weakest = 0;
  for (const Cholesky& block : chol) {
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
  return {kRoundoff * trace, correlation.entry_rounding * trace * weakest / pivots, trace};
}

FactorState::FactorState(const Correlation& correlation, Index c)
    : point(correlation.parameters()), chol(correlation.make_matrix()) {
  const Index n = correlation.size(), p = correlation.parameters();
  z.resize(c, n);
  t.resize(c, c);
  means.resize(p);
  gram.resize(p, p);
  moved.resize(p * c, n);
  single.resize(p, c * c);
  paired.resize(p * p, c * c);
}

bool FactorState::compute(const Correlation& correlation, const Matrix& basis, const double* u,
                          Perturbation added, std::vector<BlockTriangle>* slopes) {
  const Index n = z.cols(), c = z.rows(), p = means.size();
  valid = false;
  if (!factor_correlation(correlation, u, added, chol, slopes, means.data())) return false;
  log_det = 0;
  for (const Cholesky& block : chol) log_det += block.log_det();
  sensitivity = whiten_rows(correlation, chol, basis.data(), c, z.data());
  orthonormalize(z.data(), c, n, t.data());

  for (Index i = 0; slopes && i < p; ++i) {
    if (n * c * p > 1000) checkpoint();
    const BlockTriangle& slope = (*slopes)[i];
    double* own = moved.data() + i * c * n;
    for (Index a = 0; a < c; ++a) {
      Index at = a * n;
      for (const Triangle& block : slope) {
        multiply_vector(block, z.data() + at, own + at);
        at += block.size();
      }
    }
    apply_along(z.data(), c, n, own, c, 1, single.data() + i * c * c);
    for (Index j = 0; j <= i; ++j) {
      gram(i, j) = 0;
      for (std::size_t b = 0; b < slope.size(); ++b)
        gram(i, j) += inner_product(slope[b], (*slopes)[j][b]);
      apply_along(moved.data() + j * c * n, c, n, own, c, 1, paired.data() + (i * p + j) * c * c);
    }
  }
  std::copy_n(u, p, point.begin());
  has_slopes = slopes != nullptr;
  return valid = true;
}

}  // namespace krongp
