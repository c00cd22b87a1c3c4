#include "linalg/householder.hpp"

#include <cmath>

#include "linalg/triangle.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Blocks of this size on the diagonal are stored whole, so that rows start at a whole vector.
constexpr Index kBlock = std::max(kLanes, kRows);
// A column whose squares sum to less is done, and its reflection would overflow.
constexpr double kEmptyColumn = 1e-290;

KRONGP_INLINE double padded_dot(const double* a, const double* b, Index first, Index last) {
  Vec sum{};
  for (Index j = first; j < last; j += kLanes) sum += load(a + j) * load(b + j);
  return total(sum);
}

// On the rows from `first` on, a -= v w' + w v' and then p += a x, in one pass over the upper half.
void update_and_multiply(double* a, Index n, Index stride, Index first, const double* v,
                         const double* w, const double* x, double* p) {
  for (Index i = first / kRows * kRows; i < n; i += kRows) {
    double *rows = a + i * stride, own_v[kRows], own_w[kRows], own_x[kRows];
    KRONGP_UNROLL for (int r = 0; r < kRows; ++r) {
      own_v[r] = v[i + r], own_w[r] = w[i + r], own_x[r] = x[i + r];
    }
    Vec sums[kRows] = {};
    const auto step = [&](Index j) {
      const Vec v_j = load(v + j), w_j = load(w + j), x_j = load(x + j);
      Vec column{};
      KRONGP_UNROLL for (int r = 0; r < kRows; ++r) {
        const Vec entry = load(rows + r * stride + j) - own_v[r] * w_j - own_w[r] * v_j;
        store(rows + r * stride + j, entry);
        sums[r] += entry * x_j;
        column += entry * own_x[r];
      }
      return column;
    };
    const Index start = i / kBlock * kBlock;
    for (Index j = start; j < start + kBlock; j += kLanes) step(j);
    for (Index j = start + kBlock; j < stride; j += kLanes) store(p + j, load(p + j) + step(j));
    KRONGP_UNROLL for (int r = 0; r < kRows; ++r) p[i + r] += total(sums[r]);
  }
}

}  // namespace

double* Householder::prepare(Index n) {
  size_ = n;
  stride_ = round_up(n, kBlock);
  double* a = matrix_.reserve(stride_ * stride_);
  parallel_ranges(stride_ * stride_, [&](Index from, Index to) { std::fill(a + from, a + to, 0); });
  return a;
}

void Householder::reduce(double* diagonal, double* beside) {
  const Index n = size_, stride = stride_;
  double *a = matrix_.data(), *weights = weights_.reserve(kRows * stride);
  for (Index i = 0; i < n; ++i) {
    for (Index j = i / kBlock * kBlock; j < i; ++j) a[i * stride + j] = a[j * stride + i];
  }
  // v and w are the last reflection's update, which waits for the next one's pass over the matrix.
  double *v = work_.reserve(4 * stride), *w = v + stride, *x = w + stride, *p = x + stride;
  std::fill_n(v, 4 * stride, 0.0);
  std::fill_n(weights, kRows * stride, 0.0);
  for (Index k = 0; k < n; ++k) {
    if (n > kLargeOrder && k % 4 == 3) checkpoint();
    double* row = a + k * stride;
    const Index start = k / kBlock * kBlock;
    const double v_k = v[k], w_k = w[k];
    diagonal[k] = row[k] - 2 * v_k * w_k;
    const double lead = k + 1 < n ? row[k + 1] - v_k * w[k + 1] - w_k * v[k + 1] : 0;
    Vec squares{};
    for (Index j = start; j < stride; j += kLanes) {
      const Vec entry =
          (load(row + j) - v_k * load(w + j) - w_k * load(v + j)) * lanes_from(k + 2 - j);
      squares += entry * entry;
      store(x + j, entry);
      store(p + j, Vec{});
    }
    const double tail = total(squares);
    double weight = 0;
    if (k + 1 < n) beside[k] = lead;
    if (tail >= kEmptyColumn) {
      beside[k] = -std::copysign(std::sqrt(lead * lead + tail), lead);
      x[k + 1] = lead - beside[k];
      weight = weights[kRows * k] = -1 / (beside[k] * x[k + 1]);
    }
    v[k] = w[k] = 0;
    update_and_multiply(a, n, stride, k + 1, v, w, x, p);
    const double along = weight / 2 * padded_dot(p, x, start, stride);
    for (Index j = start; j < stride; j += kLanes) {
      const Vec x_j = load(x + j);
      store(w + j, weight * (load(p + j) - along * x_j) * lanes_from(k + 1 - j));
      store(v + j, x_j);
      store(row + j, x_j);
    }
    for (Index earlier = k / kRows * kRows; earlier < k; ++earlier)
      weights[kRows * earlier + k - earlier] = padded_dot(a + earlier * stride, x, start, stride);
  }
}

// Four reflections at a time, from the last: each one's share follows from the four inner products.
template <int V>
void Householder::apply_to_panel(double* panel) const {
  const Index n = size_, stride = stride_;
  for (Index k = (n - 1) / kRows * kRows; k >= 0; k -= kRows) {
    const double *v = matrix_.data() + k * stride, *weights = weights_.data() + kRows * k;
    Tile<V> shares;
    shares.clear();
    for (Index i = k + 1; i < n; ++i) {
      shares.each([&](int r, int c, Index) {
        shares.cell[r][c] += v[r * stride + i] * load(panel + i * kPanel + c * kLanes);
      });
    }
    KRONGP_UNROLL for (int r = kRows - 1; r >= 0; --r) {
      KRONGP_UNROLL for (int c = 0; c < V; ++c) {
        KRONGP_UNROLL for (int later = r + 1; later < kRows; ++later) shares.cell[r][c] -=
            weights[kRows * r + later - r] * shares.cell[later][c];
        shares.cell[r][c] *= weights[kRows * r];
      }
    }
    for (Index i = k + 1; i < n; ++i) {
      Vec row[V];
      KRONGP_UNROLL for (int c = 0; c < V; ++c) row[c] = load(panel + i * kPanel + c * kLanes);
      shares.each([&](int r, int c, Index) { row[c] -= v[r * stride + i] * shares.cell[r][c]; });
      KRONGP_UNROLL for (int c = 0; c < V; ++c) store(panel + i * kPanel + c * kLanes, row[c]);
    }
  }
}

void Householder::apply(const double* rows, Index rows_stride, double* out) const {
  const Index n = size_;
  parallel_for((n + kPanel - 1) / kPanel, n > kLargeOrder, [&](Index p, int) {
    if (n > kLargeOrder) checkpoint();
    const Index top = p * kPanel, width = std::min(kPanel, n - top);
    double* panel = scratch(n * kPanel);
    if (width % kLanes) std::fill_n(panel, n * kPanel, 0.0);
    transpose(rows + top * rows_stride, rows_stride, panel, kPanel, width, n);
    with_vectors(width, [&](auto vectors) { apply_to_panel<decltype(vectors)::value>(panel); });
    transpose(panel, kPanel, out + top * n, n, n, width);
  });
}

}  // namespace krongp
