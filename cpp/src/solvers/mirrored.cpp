// The solver for an even axis. Every stationary matrix on it is centrosymmetric, so sums and
// differences of mirrored levels split it in two blocks: a quarter of the factoring, and half of
// the whitening.
#include "solvers/block_solver.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Below this size two blocks cost more in overhead than they save.
constexpr Index kLeastMirrored = 14;
// Expanding lags is only copying, and repays threads from this size on.
constexpr Index kParallelLevels = 600;

class MirroredSolver : public EvenSolver {
 public:
  explicit MirroredSolver(const Correlation& own)
      : EvenSolver(own, {(own.size() + 1) / 2, own.size() / 2}) {}

  void to_basis(const double* in, const AxisView& axis, double* out) const override {
    const Shape& order = correlation.levels.order;
    const Index n = axis.size, inner = axis.inner, pairs = n / 2;
    for (Index o = 0; o < axis.outer; ++o, in += n * inner, out += n * inner) {
      if (o % 256 == 255) checkpoint();
      for (Index i = 0; i < pairs; ++i) {
        const double *a = in + order[i] * inner, *b = in + order[n - 1 - i] * inner;
        double *sum = out + i * inner, *difference = out + (blocks[0] + i) * inner;
        for (Index j = 0; j < inner; ++j) {
          sum[j] = (a[j] + b[j]) * M_SQRT1_2;
          difference[j] = (a[j] - b[j]) * M_SQRT1_2;
        }
      }
      for (Index i = pairs; i < blocks[0]; ++i)
        std::copy_n(in + order[i] * inner, inner, out + i * inner);
    }
  }

 private:
  // Element (i, j) is t[j - i], plus t[n - 1 - i - j] among the sums and less it among the
  // differences.
  void expand(double* lags, Index block, Triangle& out) const override {
    const Index n = correlation.size();
    for (Index lag = n; lag < n + kPanel; ++lag) lags[lag] = 0;
    for (Index lag = 1; lag < n + kPanel; ++lag) lags[-lag] = lags[lag];
    const double sign = block == 0 ? 1 : -1;
    parallel_for(out.panels(), n > kParallelLevels, [&](Index p, int) {
      if (n > kParallelLevels) checkpoint();
      double* row = out.panel(p);
      for (Index i = 0; i < out.rows(p); ++i, row += kPanel) {
        const double *near = lags + p * kPanel - i, *mirror = lags + p * kPanel + i - (n - 1);
        KRONGP_UNROLL for (Index at = 0; at < kPanel; at += kLanes) {
          store(row + at, load(near + at) + sign * load(mirror + at));
        }
      }
    });
    out.clear_padding();
    if (n % 2 == 1 && block == 0) {  // The middle level is its own mirror image.
      const Index middle = n / 2;
      for (Index i = 0; i < middle; ++i) out(i, middle) *= M_SQRT1_2;
      out(middle, middle) /= 2;
    }
  }
};

}  // namespace

std::unique_ptr<const FactorSolver> make_mirrored_solver(const Correlation& correlation) {
  if (!correlation.levels.even || correlation.size() < kLeastMirrored) return nullptr;
  return std::make_unique<MirroredSolver>(correlation);
}

}  // namespace krongp
