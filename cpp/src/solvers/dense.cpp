// The solver for any factor: one Cholesky factor of the whole matrix.
#include "solvers/block_solver.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

class DenseSolver : public BlockSolver {
 public:
  explicit DenseSolver(const Correlation& own) : BlockSolver(own, {own.size()}) {
    const auto level = [&](Index i) { return own.point(own.levels.order[i]); };
    for (Index d = 0; d < Index(own.distances.size()); ++d) {
      Triangle& table = tables_.emplace_back(own.size());
      if (own.distances.size() < own.factor.columns) {
        table.fill([&](Index a, Index b) {
          if (a == b) checkpoint();
          return own.distance(d, level(a), level(b));
        });
      } else {
        Vector column(own.size());
        for (Index a = 0; a < own.size(); ++a) column[a] = level(a)[d];
        const double widest = own.distances[d].widest;
        for (Index p = 0; p < table.panels(); ++p) {
          checkpoint();
          for (Index a = 0; a < table.rows(p); ++a) {
            const Index first = std::max(a, p * kPanel), count = table.rows(p) - first;
            as_vector(&table(a, first), count) =
                (column.segment(first, count).array() - column[a]).abs() / widest;
          }
        }
      }
      for (Index p = 0; p < table.panels(); ++p) {
        checkpoint();
        own.function->tabulate(table.panel(p), table.rows(p) * kPanel);
      }
    }
    if (!own.weighted()) return;
    scales_ = Triangle(own.size());
    scales_.fill([&](Index a, Index b) {
      return own.scales[own.levels.order[a]] * own.scales[own.levels.order[b]];
    });
  }

  void fill(const double* u, Perturbation added, BlockCholesky& matrix,
            std::vector<BlockTriangle>& slopes) const override {
    const CorrelationFunction& function = *correlation.function;
    Triangle& out = matrix[0].upper;
    parallel_for(out.panels(), is_large(out), [&](Index p, int) {
      if (is_large(out)) checkpoint();
      const Index count = out.rows(p) * kPanel,
                  wanted = slopes.empty() ? 0 : correlation.parameters();
      const double* tables[kMaxKernelParameters];
      double* slope[kMaxKernelParameters];
      for (std::size_t d = 0; d < tables_.size(); ++d) tables[d] = tables_[d].panel(p);
      for (Index i = 0; i < wanted; ++i) slope[i] = slopes[i][0].panel(p);
      function.evaluate(tables, u, count, out.panel(p), wanted ? slope : nullptr);
      for (Index i = -1; correlation.weighted() && i < wanted; ++i) {
        as_vector(i < 0 ? out.panel(p) : slope[i], count).array() *=
            as_vector(scales_.panel(p), count).array();
      }
      if (!added.dither) return;
      Dither dither(added.dither, p);
      dither.add_relative(function.rounding, out.panel(p), count);
      for (Index i = 0; i < wanted; ++i) dither.add_relative(function.rounding, slope[i], count);
    });
    out.clear_padding();  // The slopes are zero there, as at any distance of zero.
    if (added.jitter != 0) add_to_diagonal(out, 2 * added.jitter);
  }

  void add_weighted_slopes(const double* u, Index, const Triangle& given, Triangle& spare,
                           double* sums) const override {
    if (correlation.weighted()) {
      if (spare.size() != given.size()) spare = Triangle(given.size());
      as_vector(spare.panel(0), given.stored()) =
          as_vector(given.panel(0), given.stored())
              .cwiseProduct(as_vector(scales_.panel(0), given.stored()));
    }
    const Triangle& weights = correlation.weighted() ? spare : given;
    // A large matrix goes in pieces, between which it can be interrupted.
    constexpr Index kPiece = 1024 * kPanel;
    const double* tables[kMaxKernelParameters];
    for (Index at = 0; at < weights.stored(); at += kPiece) {
      if (at > 0) checkpoint();
      for (std::size_t d = 0; d < tables_.size(); ++d) tables[d] = tables_[d].panel(0) + at;
      correlation.function->contract(tables, u, std::min(kPiece, weights.stored() - at),
                                     weights.panel(0) + at, sums);
    }
  }

 private:
  std::vector<Triangle> tables_;  // one for each distance
  Triangle scales_;               // with weights, the products of the levels' scales
};

class EvenDenseSolver : public EvenSolver {
 public:
  explicit EvenDenseSolver(const Correlation& own) : EvenSolver(own, {own.size()}) {}

 private:
  void expand(double* lags, Index, Triangle& out) const override {
    out.fill([&](Index i, Index j) { return lags[j - i]; });
  }
};

}  // namespace

std::unique_ptr<const FactorSolver> make_dense_solver(const Correlation& correlation) {
  if (correlation.levels.even) return std::make_unique<EvenDenseSolver>(correlation);
  return std::make_unique<DenseSolver>(correlation);
}

}  // namespace krongp
