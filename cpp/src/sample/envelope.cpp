#include "sample/envelope.hpp"

namespace krongp {
namespace {

// Along each axis, by the number of parameters: as fine as a small table allows.
constexpr Index kCells[] = {512, 96, 32, 20};
// Log densities are raised to this, below the peak, so that no mass is denormal.
constexpr double kLeastLog = -600;
// A marginal with less than this share at a face has only rounding there.
constexpr double kEmptyFace = 1e-14;

}  // namespace

Envelope::Envelope(const Chebyshev& interpolant, Index rank)
    : rank_(rank), cells_(kCells[rank - 1]) {
  Shape shape(rank, cells_ + 1);
  const Vector corners =
      interpolant.on_grid(0, std::vector<Vector>(rank, Vector::LinSpaced(cells_ + 1, -1, 1)));
  const double peak = corners.maxCoeff();
  const Vector mass = (corners.array() - peak).max(kLeastLog).exp();
  bounds_ = corners;
  for (Index k = 0; k < rank; ++k) {
    const AxisView axis(shape, k);
    Vector& marginal = marginals_.emplace_back(Vector::Zero(axis.size));
    for (Index o = 0, at = 0; o < axis.outer; ++o) {
      for (Index j = 0; j < axis.size; ++j) {
        const Index inward = (std::clamp<Index>(j, 1, cells_ - 1) - j) * axis.inner;
        for (Index i = 0; i < axis.inner; ++i, ++at) {
          const double* middle = &corners[at + inward];
          bounds_[at] += std::max(0.0, 2 * *middle - middle[-axis.inner] - middle[axis.inner]) / 4;
          marginal[j] += mass[at];
        }
      }
    }
    marginal /= marginal.sum();
  }
  for (Index k = 0; k < rank; ++k) {  // From corners to cells, one axis at a time.
    const AxisView axis(shape, k);
    const Index kept = cells_ * axis.inner;
    Vector smaller(axis.outer * kept);
    for (Index o = 0; o < axis.outer; ++o) {
      const Index first = o * axis.size * axis.inner;
      smaller.segment(o * kept, kept) =
          bounds_.segment(first, kept).cwiseMax(bounds_.segment(first + axis.inner, kept));
    }
    bounds_.swap(smaller);
    shape[k] = cells_;
  }
  cumulative_ = (bounds_.array() - peak).max(kLeastLog).exp();
  for (Index i = 1; i < cumulative_.size(); ++i) cumulative_[i] += cumulative_[i - 1];
  log_mass = peak + std::log(mass.sum()) + double(rank) * std::log(2 / double(cells_));
  acceptance = mass.sum() / cumulative_[cumulative_.size() - 1];
}

double Envelope::draw(const Chebyshev& interpolant, Random& random, double* x,
                      double& excess) const {
  for (;;) {
    const double target = random.uniform() * cumulative_[cumulative_.size() - 1];
    Index cell = 0;
    for (Index left = cumulative_.size(); left > 1; left -= left / 2) {
      cell += cumulative_[cell + left / 2 - 1] < target ? left / 2 : 0;
    }
    for (Index k = rank_ - 1, rest = cell; k >= 0; --k, rest /= cells_) {
      x[k] = 2 * (double(rest % cells_) + random.uniform()) / double(cells_) - 1;
    }
    double value;
    interpolant.evaluate(x, 0, 1, &value);
    excess = std::max(excess, value - bounds_[cell]);
    if (random.uniform() < std::exp(value - bounds_[cell])) return value;
  }
}

Envelope::Tail Envelope::tail(Index axis, bool upper) const {
  const Vector& marginal = marginals_[axis];
  const Index span = std::max<Index>(1, cells_ / 32);
  const double face = marginal[upper ? cells_ : 0], inside = marginal[upper ? cells_ - span : span];
  const double fall = std::log(inside / face) / double(span);  // per cell
  if (face < kEmptyFace) return {0, INFINITY};
  return {fall > 0 ? face / fall : INFINITY, fall * double(cells_) / 2};
}

}  // namespace krongp
