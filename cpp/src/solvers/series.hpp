// A long axis's matrix plus noise, M = L L', factored in time linear in its levels.
//
// Levels are sorted. W is L^-1, and C_i = W (dM / du_i) W' - means[i] I. The noise is the jitter
// plus the nugget, and in a noisy series the nugget's logarithm is one more parameter.
#pragma once

#include "solvers/factor_solver.hpp"

namespace krongp {

// Levels `first` to `last` of some vectors, with a row of `lanes` for each level. The other levels
// count as zero, and are not computed. There is one lane, or a multiple of kWholeLanes.
struct Strip {
  double* row(Index level) const { return data + (level - first) * lanes; }
  Index size() const { return (last - first) * lanes; }

  double* data;
  Index first, last, lanes;
};

constexpr Index kWholeLanes = 8;

// With k a new point's correlations with the levels, what kriging needs of W k.
class CrossCorrelations {
 public:
  virtual ~CrossCorrelations() = default;

  // Sets the (last - first, lanes) `out` to <W k, w> for points `first` to `last`.
  virtual void project(const Strip& w, Index first, Index last, double* out) const = 0;
  virtual Vector unexplained() const = 0;  // 1 - |W k|^2
};

// It is reused, and then seldom allocates. Every product is in place.
class Series {
 public:
  Series(const Correlation& own, bool noisy)
      : correlation(own),
        noisy_(noisy),
        means(own.parameters() + noisy),
        gram(means.size(), means.size()) {}
  virtual ~Series() = default;

  // Sets the data members. False if the matrix is not positive definite.
  bool factor(const double* u, Perturbation added, bool with_slopes);

  // Some series can take what does not depend on the noise from another, which has been factored.
  virtual bool lends() const { return false; }
  virtual void borrow(const Series& /*other*/) {}

  virtual void whiten(const Strip& strip) const = 0;   // W
  virtual void adjoint(const Strip& strip) const = 0;  // W'
  virtual void colour(const Strip& strip) const = 0;   // L
  // (M - less I) W', which for all of the noise is the kernel's own matrix times W'.
  virtual void correlate(const Strip& strip, double less) const;
  void slope(Index i, const Strip& strip) const;  // C_i, which needs `with_slopes`

  virtual Vector inverse_diagonal() const = 0;  // of M^-1
  // For ascending `points`, which must outlive it, as must this.
  virtual std::unique_ptr<CrossCorrelations> cross_correlations(const Vector& points) const;

  // Whether W may be out by the rounding times M's condition number, and not times its root.
  virtual bool weakly_stable() const { return false; }
  // From this level on, the rows of W are one filter.
  virtual Index steady_from() const { return size(); }
  // Unless zero: this far from the start every level is treated alike, and no product reaches
  // farther.
  virtual Index settling() const { return 0; }

  Index size() const { return correlation.size(); }
  double noise() const { return added_.jitter + added_.nugget; }

  const Correlation& correlation;

 protected:
  virtual bool factor_values() = 0;
  virtual bool factor_slopes() = 0;
  virtual void kernel_slope(Index i, const Strip& strip) const = 0;

  bool noisy_;
  Vector u_;
  Perturbation added_;

 public:
  double log_det = 0;
  Vector means;
  Matrix gram;  // <C_i, C_j>
  Sensitivity sensitivity;
  Index memory = 0;  // An influence that has died out over this many levels does not return.
};

// Sums over the levels of a few sequences' products about their means, taken a run at a time.
class Moments {
 public:
  explicit Moments(Index sequences)
      : means(Vector::Zero(sequences)),
        products(Matrix::Zero(sequences, sequences)),
        gap_(sequences) {}

  // Adds `count` levels that all have these values.
  void add(const double* values, double count);

  Vector means;
  Matrix products;

 private:
  Vector gap_;
  double count_ = 0;
};

// Makes each fibre along an axis of `in` a lane of a strip, in sorted order, and puts what `apply`
// leaves back in the same places of `out`. That may be `in`.
void along_series(const Series& series, const double* in, const AxisView& axis, double* out,
                  const std::function<void(const Strip&)>& apply);

// The kernel's correlations at `count` distances, in units of the widest, and then its first
// `slopes` derivatives: a row each, padded.
Matrix correlations_at(const Correlation& correlation, const double* u, const double* distances,
                       Index count, Index slopes);

}  // namespace krongp
