// The solver for a factor of up to eight levels. Its matrices have a fixed size, a row in one to
// four vectors, so a factorization takes about as long as setting up a general one.
#include "solvers/block_solver.hpp"
#include "support/dither.hpp"
#include "support/session.hpp"

namespace krongp {

namespace {

constexpr Index kSide = 8;

struct alignas(64) Square {
  double* operator[](Index i) { return entries + i * kSide; }
  const double* operator[](Index i) const { return entries + i * kSide; }

  double entries[kSide * kSide] = {};
};

// A factor's distinct pairs of levels: one for each lag on an even axis.
struct Pairs {
  static constexpr Index kMost = 32;  // the pairs, and a distance of zero

  Index count = 0;                     // in whole vectors
  Matrix tables;                       // a row for each distance
  std::int64_t at[kSide][kSide] = {};  // each entry's pair
};

// The values at some places, of `count` in all.
KRONGP_INLINE Vec picked(const double* values, const std::int64_t* places,
                         [[maybe_unused]] Index count) {
#if defined(__AVX512F__) && KRONGP_LANES == 8
  if (count <= 2 * kLanes)
    return _mm512_permutex2var_pd(load(values), _mm512_loadu_si512(places), load(values + kLanes));
#endif
  Vec out;
  KRONGP_UNROLL_8 for (int lane = 0; lane < kLanes; ++lane) out[lane] = values[places[lane]];
  return out;
}

// L is a unit lower triangle of multipliers, with its columns divided by scales.
class SmallFactorization : public Factorization {
 public:
  SmallFactorization(const Correlation& own, const Pairs& pairs)
      : function_(*own.function),
        pairs_(pairs),
        n_(own.size()),
        values_(Matrix::Zero(own.parameters() + 1, Pairs::kMost)),
        slopes_(own.parameters()) {
    means.resize(own.parameters());
    gram.resize(own.parameters(), own.parameters());
    for (Index i = 0; i < n_; ++i) identity_[i][i] = 1;
  }

  bool factor(const double* u, Perturbation added, bool with_slopes) override {
    fill(u, added, with_slopes);
    return (this->*kBySize[n_ - 1])(with_slopes);
  }

  // The pivots tell among how many weak directions the inverse's trace is shared.
  Sensitivity whiten_rows(const double* rows, Index count, double* out) const override {
    for (Index c = 0; c < count; ++c, rows += n_, out += n_) {
      double solved[kSide];
      for (Index i = 0; i < n_; ++i) {
        double sum = rows[i];
        for (Index k = 0; k < i; ++k) sum -= multipliers_[i][k] * solved[k];
        out[i] = (solved[i] = sum) * scales_[i];
      }
    }
    double pivots = 0, weakest = 0;
    for (Index i = 0; i < n_; ++i)
      pivots += scales_[i] * scales_[i], weakest = std::max(weakest, scales_[i] * scales_[i]);
    return {kRoundoff * inverse_trace_, function_.rounding * inverse_trace_ * weakest / pivots,
            inverse_trace_};
  }

  double whiten_leading(const double* in, Index fibres, double* out,
                        const Projections* projections) const override {
    return sum_over_vectors(fibres, [&](Index first, Index width) {
      Vec solved[kSide], whitened[kSide], squares{};
      for (Index i = 0; i < n_; ++i) {
        Vec sum = load_first(in + i * fibres + first, width);
        for (Index k = 0; k < i; ++k) sum -= multipliers_[i][k] * solved[k];
        whitened[i] = (solved[i] = sum) * scales_[i];
        squares += whitened[i] * whitened[i];
      }
      if (out) write_rows(whitened, width, out + first * n_);
      for (Index c = 0; projections && c < projections->count; ++c) {
        Vec sum{};
        for (Index i = 0; i < n_; ++i) sum += projections->basis[c * n_ + i] * whitened[i];
        for (Index j = 0; j < width; ++j)
          projections->out[(first + j) * projections->count + c] = sum[j];
      }
      return squares;
    });
  }

  void apply_slope(Index i, const double* x, double* out) const override {
    for (Index at = 0; at < n_; at += kLanes) {
      Vec sum{};
      for (Index a = 0; a < n_; ++a) sum += x[a] * load(slopes_[i][a] + at);
      for (Index j = at; j < std::min(n_, at + kLanes); ++j) out[j] = sum[j - at];
    }
  }

  void slope_forms(const double* in, Index fibres, double* out, double* sums) const override {
    for (const Square& slope : slopes_) {
      *sums++ = sum_over_vectors(fibres, [&](Index first, Index width) {
        Vec values[kSide], form{};
        for (Index a = 0; a < n_; ++a) {
          values[a] = load_first(in + a * fibres + first, width);
          Vec sum = slope[a][a] * values[a];
          for (Index b = 0; b < a; ++b) sum += (slope[a][b] + slope[b][a]) * values[b];
          form += sum * values[a];
        }
        if (out) write_rows(values, width, out + first * n_);
        return form;
      });
      out = nullptr;
    }
  }

 private:
  void fill(const double* u, Perturbation added, bool with_slopes) {
    const double* tables[kMaxKernelParameters];
    double* slopes[kMaxKernelParameters];
    const Index wanted = with_slopes ? means.size() : 0;
    for (Index d = 0; d < pairs_.tables.rows(); ++d) tables[d] = pairs_.tables.row(d).data();
    for (Index i = 0; i < wanted; ++i) slopes[i] = &values_(i + 1, 0);
    function_.evaluate(tables, u, pairs_.count, values_.data(), wanted ? slopes : nullptr);
    if (added.jitter != 0) values_(0, 0) += added.jitter;
    for (Index i = 0; i <= wanted; ++i) {
      double* values = &values_(i, 0);
      if (added.dither)
        Dither(added.dither, i).add_relative(function_.rounding, values, pairs_.count);
      Square& out = i == 0 ? matrix_ : slopes_[i - 1];
      for (Index a = 0; a < n_; ++a) {
        for (Index first = 0; first < n_; first += kLanes)
          store(out[a] + first, picked(values, pairs_.at[a] + first, pairs_.count));
      }
    }
  }

  // With the order known at compile time, the loops unroll and the rows stay in registers.
  template <int N>
  bool factor_filled(bool with_slopes) {
    constexpr int kAcross = (N + kLanes - 1) / kLanes;
    Vec rows[N][kAcross];
    const auto each = [](const auto& action) KRONGP_INLINE_LAMBDA {
      KRONGP_UNROLL_8 for (int i = 0; i < N; ++i) {
        KRONGP_UNROLL for (int v = 0; v < kAcross; ++v) action(i, v, v * kLanes);
      }
    };
    const auto read = [&](const Square& from) KRONGP_INLINE_LAMBDA {
      each([&](int i, int v, Index at) { rows[i][v] = load(from[i] + at); });
    };
    const auto eliminate = [&](int i, int k) KRONGP_INLINE_LAMBDA {
      KRONGP_UNROLL for (int v = 0; v < kAcross; ++v) rows[i][v] -= multipliers_[i][k] * rows[k][v];
    };
    const auto solve = [&](const Square& right) KRONGP_INLINE_LAMBDA {  // rows = L^-1 right
      read(right);
      KRONGP_UNROLL_8 for (int k = 0; k < N; ++k) {
        KRONGP_UNROLL_8 for (int i = k + 1; i < N; ++i) eliminate(i, k);
      }
      each([&](int i, int v, Index) { rows[i][v] *= scales_[i]; });
    };
    const auto against = [&](const auto& other) KRONGP_INLINE_LAMBDA {
      Vec sum{};
      each([&](int i, int v, Index at) { sum += rows[i][v] * other(i, v, at); });
      return total(sum);
    };

    read(matrix_);
    double product = 1;
    KRONGP_UNROLL_8 for (int k = 0; k < N; ++k) {
      const double pivot = rows[k][k / kLanes][k % kLanes], reciprocal = 1 / pivot;
      if (!(pivot > 0)) return false;
      KRONGP_UNROLL_8 for (int i = k + 1; i < N; ++i) {
        multipliers_[i][k] = rows[k][i / kLanes][i % kLanes] * reciprocal;
        eliminate(i, k);
      }
      scales_[k] = std::sqrt(pivot) * reciprocal;
      product *= pivot;
    }
    solve(identity_);
    inverse_trace_ = against([&](int i, int v, Index) { return rows[i][v]; });
    for (Index p = 0; with_slopes && p < means.size(); ++p) {
      Square& slope = slopes_[p];
      solve(slope);
      each([&](int i, int v, Index at) { store(work_[i] + at, rows[i][v]); });
      transpose(work_[0], kSide, slope[0], kSide, round_up(N, 4), round_up(N, 4));
      solve(slope);
      const double mean = means[p] =
          against([&](int i, int, Index at) { return load(identity_[i] + at); }) * (1.0 / N);
      if (!std::isfinite(mean)) return false;
      each([&](int i, int v, Index at) {
        store(slope[i] + at, rows[i][v] -= mean * load(identity_[i] + at));
      });
      for (Index j = 0; j <= p; ++j)
        gram(p, j) = against([&](int i, int, Index at) { return load(slopes_[j][i] + at); });
    }
    log_det = std::log(product);
    return true;
  }

  using Self = SmallFactorization;
  static constexpr bool (Self::* kBySize[kSide])(bool) = {
      &Self::factor_filled<1>, &Self::factor_filled<2>, &Self::factor_filled<3>,
      &Self::factor_filled<4>, &Self::factor_filled<5>, &Self::factor_filled<6>,
      &Self::factor_filled<7>, &Self::factor_filled<8>};

  // Row j of `out` takes lane j of each vector.
  KRONGP_INLINE void write_rows(const Vec* vectors, Index width, double* out) const {
    for (Index j = 0; j < width; ++j) {
      for (Index i = 0; i < n_; ++i) *out++ = vectors[i][j];
    }
  }

  // The sum of visit(first fibre, width) over all lanes, in an order that no thread count changes.
  template <class Visit>
  KRONGP_INLINE static double sum_over_vectors(Index fibres, const Visit& visit) {
    constexpr Index kPieces = 128, kParallelFibres = 20000;
    const auto run = [&](Index first, Index last) {
      Vec sum{};
      for (; first < last; first += kLanes) sum += visit(first, std::min(kLanes, last - first));
      return total(sum);
    };
    if (fibres < kParallelFibres) return run(0, fibres);
    const Index piece = round_up(fibres / kPieces + 1, kLanes);
    double sums[kPieces];
    parallel_for(kPieces, true, [&](Index i, int) {
      if (i % 16 == 0) checkpoint();
      sums[i] = run(i * piece, std::min(fibres, (i + 1) * piece));
    });
    return as_vector(sums, kPieces).sum();
  }

  const CorrelationFunction& function_;
  const Pairs& pairs_;
  Index n_;
  Matrix values_;  // at each pair, the correlation and then its slopes
  Square matrix_, multipliers_, identity_, work_;
  std::vector<Square> slopes_;  // each C_i
  double scales_[kSide] = {}, inverse_trace_ = 0;
};

// With a nugget it is the dense solver, whose basis is the same.
class SmallSolver : public FactorSolver {
 public:
  explicit SmallSolver(const Correlation& own) : FactorSolver(own), dense_(make_dense_solver(own)) {
    const auto level = [&](Index i) { return own.point(own.levels.order[i]); };
    const Index n = own.size();
    Matrix& tables = pairs_.tables.setZero(own.distances.size(), Pairs::kMost);
    Index last = 0;
    for (Index a = 0; a < n; ++a) {
      for (Index b = 0; b < a; ++b) {
        const Index pair = own.levels.even ? a - b : last + 1;
        last = std::max(last, pair);
        pairs_.at[a][b] = pairs_.at[b][a] = pair;
        for (Index d = 0; d < tables.rows(); ++d) {
          tables(d, pair) =
              own.levels.even ? double(pair) / double(n - 1) : own.distance(d, level(a), level(b));
        }
      }
    }
    pairs_.count = round_up(last + 1, kLanes);
    own.function->tabulate(tables.data(), tables.size());
  }

  std::unique_ptr<Factorization> make_factorization() const override {
    return std::make_unique<SmallFactorization>(correlation, pairs_);
  }
  Cost cost() const override { return dense_->cost(); }

  bool takes_nugget() const override { return dense_->takes_nugget(); }
  std::unique_ptr<Factorization> make_noisy_factorization() const override {
    return dense_->make_noisy_factorization();
  }
  std::unique_ptr<Diagonalizer> make_diagonalizer() const override {
    return dense_->make_diagonalizer();
  }
  Spectrum spectrum(const double* u, Perturbation added, bool with_slopes) const override {
    return dense_->spectrum(u, added, with_slopes);
  }

 private:
  std::unique_ptr<const FactorSolver> dense_;
  Pairs pairs_;
};

}  // namespace

std::unique_ptr<const FactorSolver> make_small_solver(const Correlation& correlation) {
  if (correlation.size() > kSide || correlation.weighted()) return nullptr;
  return std::make_unique<SmallSolver>(correlation);
}

}  // namespace krongp
