#include "linalg/filters.hpp"

#include "linalg/simd.hpp"
#include "linalg/small.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

template <int V>
KRONGP_INLINE void filter_vectors(const double* weights, Index taps, const double* in, Index stride,
                                  double* out) {
  Vec sums[V] = {};
  for (Index k = 0; k < taps; ++k, in += stride) {
    KRONGP_UNROLL_8 for (int v = 0; v < V; ++v) sums[v] += weights[k] * load(in + v * kLanes);
  }
  KRONGP_UNROLL_8 for (int v = 0; v < V; ++v) store(out + v * kLanes, sums[v]);
}

}  // namespace

void filter(const double* weights, Index taps, const double* in, Index stride, Index count,
            double* out) {
  constexpr Index kCheckedTaps = 1 << 20;
  if (count == 1 && stride == 1) return void(*out = dot(weights, in, taps));
  Index i = 0;
  for (Index done = 0; i + 8 * kLanes <= count; i += 8 * kLanes) {
    if ((done += taps) > kCheckedTaps) checkpoint(), done = 0;
    filter_vectors<8>(weights, taps, in + i, stride, out + i);
  }
  for (; i + 2 * kLanes <= count; i += 2 * kLanes)
    filter_vectors<2>(weights, taps, in + i, stride, out + i);
  for (; i + kLanes <= count; i += kLanes)
    filter_vectors<1>(weights, taps, in + i, stride, out + i);
  for (; i < count; ++i) {
    out[i] = 0;
    for (Index k = 0; k < taps; ++k) out[i] += weights[k] * in[i + k * stride];
  }
}

void add_outer(const double* weights, Index count, const double* row, Index lanes, double* rows) {
  if (lanes == 1) return add_scaled(*row, weights, rows, count);
  for (Index at = 0; at < lanes; at += kLanes) {
    const Vec own = load(row + at);
    for (Index k = 0; k < count; ++k)
      store(rows + k * lanes + at, load(rows + k * lanes + at) + weights[k] * own);
  }
}

}  // namespace krongp
