#include "linalg/leading_axis.hpp"

#include "support/session.hpp"

namespace krongp {
namespace {

// Copies `width` fibres of `rows` rows into a panel, padded with zeros.
KRONGP_INLINE void gather(const double* from, Index stride, Index rows, Index width,
                          double* strip) {
  if (width == kPanel) {
    for (Index i = 0; i < rows; ++i, from += stride) {
      // The next strip's share of this row.
      for (Index at = kPanel; at <= 2 * kPanel; at += 8) __builtin_prefetch(from + at + 3, 0, 2);
      KRONGP_UNROLL for (Index at = 0; at < kPanel; at += kLanes) {
        store(strip + i * kPanel + at, load(from + at));
      }
    }
  } else {
    for (Index i = 0; i < rows; ++i, from += stride) {
      double* row = strip + i * kPanel;
      Index at = 0;
      for (; at + kLanes <= width; at += kLanes) store(row + at, load(from + at));
      Vec rest{};
      for (int lane = 0; lane < kLanes - 1; ++lane) {
        if (at + lane < width) rest[lane] = from[at + lane];
      }
      for (; at < kPanel; at += kLanes, rest = Vec{}) store(row + at, rest);
    }
  }
  for (Index at = rows * kPanel; at < round_up(rows, kRows) * kPanel; at += kLanes) {
    store(strip + at, Vec{});
  }
}

// Returns the sum over strips of visit(strip storage, first fibre, width). The order of the sum
// is fixed, so that it does not depend on the number of threads.
template <class Visit>
double sum_over_strips(Index n, Index fibres, const Visit& visit) {
  const auto run = [&](Index first, Index last, bool poll) {
    double* strip = scratch(round_up(n, kRows) * kPanel);
    double sum = 0;
    for (Index count = 0; first < last; first += kPanel) {
      if (poll && (n > 256 || ++count % 256 == 0)) checkpoint();
      sum += visit(strip, first, std::min(kPanel, last - first));
    }
    return sum;
  };
  if (double(n) * double(n + 50) * double(fibres) < kParallelFlops) return run(0, fibres, false);
  constexpr Index kPieces = 128;
  const Index piece = round_up((fibres + kPieces - 1) / kPieces, kPanel);
  double sums[kPieces] = {};
  parallel_for((fibres + piece - 1) / piece, true, [&](Index i, int) {
    if (i % 16 == 0) checkpoint();
    sums[i] = run(i * piece, std::min(fibres, (i + 1) * piece), true);
  });
  double sum = 0;
  for (double part : sums) sum += part;
  return sum;
}

double sum_of_squares(const double* strip, Index rows) {
  Vec sums[2][kVectors] = {};
  for (Index i = 0; i < rows; i += 2, strip += 2 * kPanel) {
    KRONGP_UNROLL for (int v = 0; v < kVectors; ++v) {
      const Vec even = load(strip + v * kLanes), odd = load(strip + kPanel + v * kLanes);
      sums[0][v] += even * even;
      sums[1][v] += odd * odd;
    }
  }
  Vec sum{};
  KRONGP_UNROLL for (int v = 0; v < kVectors; ++v) sum += sums[0][v] + sums[1][v];
  return total(sum);
}

// out[j * stride] (+)= <weights, column j of strip> for j < width.
void project(const double* strip, Index rows, Index width, const double* weights, bool add,
             double* out, Index stride) {
  Vec sums[kVectors] = {};
  for (Index i = 0; i < rows; ++i) {
    KRONGP_UNROLL for (int v = 0; v < kVectors; ++v) {
      sums[v] += weights[i] * load(strip + i * kPanel + v * kLanes);
    }
  }
  double lanes[kPanel];
  KRONGP_UNROLL for (int v = 0; v < kVectors; ++v) store(lanes + v * kLanes, sums[v]);
  for (Index j = 0; j < width; ++j) out[j * stride] = lanes[j] + (add ? out[j * stride] : 0);
}

// The tile at row i of -H' strip.
KRONGP_INLINE Tile<kVectors> minus_product(const Triangle& h, const double* strip, Index i) {
  Tile<kVectors> tile;
  tile.clear();
  tile.subtract(h.panel(i / kPanel) + i % kPanel, strip, 0, i + kRows);
  return tile;
}

}  // namespace

double whiten_leading(const BlockCholesky& chol, const double* in, Index fibres, double* out,
                      const Projections* projections) {
  Index n = 0;
  for (const Cholesky& block : chol) n += block.upper.size();
  return sum_over_strips(n, fibres, [&](double* strip, Index first, Index width) {
    double squares = 0;
    Index top = 0;
    for (const Cholesky& block : chol) {
      const Index rows = block.upper.size();
      gather(in + top * fibres + first, fibres, rows, width, strip);
      block.solve(strip, width);
      if (out) transpose(strip, kPanel, out + first * n + top, n, rows, width);
      if (projections) {
        squares += sum_of_squares(strip, rows);
        const auto& [basis, count, sums] = *projections;
        for (Index c = 0; c < count; ++c) {
          project(strip, rows, width, basis + c * n + top, top > 0, sums + first * count + c,
                  count);
        }
      }
      top += rows;
    }
    return squares;
  });
}

void color_leading(const Cholesky& chol, const double* in, Index fibres, double* out) {
  const Index n = chol.upper.size();
  sum_over_strips(n, fibres, [&](double* strip, Index first, Index width) {
    gather(in + first, fibres, n, width, strip);
    for (Index i = round_up(n, kRows) - kRows; i >= 0; i -= kRows) {
      const auto tile = minus_product(chol.upper, strip, i);
      tile.each([&](int r, int v, Index at) { store(strip + i * kPanel + at, -tile.cell[r][v]); });
    }
    transpose(strip, kPanel, out + first * n, n, n, width);
    return 0.0;
  });
}

void quadratic_leading(const std::vector<BlockTriangle>& halves, const double* in, Index fibres,
                       double* out, double* sums) {
  Index n = 0;
  for (const Triangle& block : halves[0]) n += block.size();
  for (const BlockTriangle& half : halves) {
    *sums++ = sum_over_strips(n, fibres, [&](double* strip, Index first, Index width) {
      Vec sum{};
      Index top = 0;
      for (const Triangle& block : half) {
        gather(in + top * fibres + first, fibres, block.size(), width, strip);
        for (Index i = 0; i < block.size(); i += kRows) {
          auto tile = minus_product(block, strip, i);
          tile.each(
              [&](int r, int v, Index at) { tile.cell[r][v] *= load(strip + i * kPanel + at); });
          KRONGP_UNROLL for (int v = 0; v < kVectors; ++v) {
            sum -= (tile.cell[0][v] + tile.cell[1][v]) + (tile.cell[2][v] + tile.cell[3][v]);
          }
        }
        if (out) transpose(strip, kPanel, out + first * n + top, n, block.size(), width);
        top += block.size();
      }
      return 2 * total(sum);
    });
    out = nullptr;
  }
}

}  // namespace krongp
