#include "linalg/gemm.hpp"

#include "linalg/simd.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Rows of a tile: its sums take three quarters of the vector registers.
constexpr int kTileRows = kLanes == 8 ? 8 : 4;
// A panel of `b` this deep stays in the L1 cache, and a block of `a` this high in the L2.
constexpr Index kPanelDepth = 3072 / kPanel, kBlockHeight = 384 * kLanes / 8;
// A thread's block has this side, or in a thin product makes this many multiplications. It is a
// multiple of the tile of every instruction set.
constexpr Index kBlockSide = 384, kBlockWork = 1 << 22, kTileSide = 24;

struct Strided {
  const double* data;
  Index down, across;
};

// Sets or adds to R rows of `out`, `width` wide, the product of R rows of `a` and a packed panel.
template <int R, int V>
KRONGP_INLINE void multiply_tile(Strided a, const double* panel, Index depth, Index width, bool add,
                                 double* out, Index stride) {
  Vec sums[R][V] = {};
  for (Index k = 0; k < depth; ++k, a.data += a.across, panel += V * kLanes) {
    Vec row[V];
    KRONGP_UNROLL for (int v = 0; v < V; ++v) row[v] = load(panel + v * kLanes);
    KRONGP_UNROLL_8 for (int i = 0; i < R; ++i) {
      KRONGP_UNROLL for (int v = 0; v < V; ++v) sums[i][v] += a.data[i * a.down] * row[v];
    }
  }
  const Index rest = width - (V - 1) * kLanes;
  KRONGP_UNROLL_8 for (int i = 0; i < R; ++i, out += stride) {
    KRONGP_UNROLL for (int v = 0; v < V - 1; ++v)
        store(out + v * kLanes, add ? sums[i][v] + load(out + v * kLanes) : sums[i][v]);
    double* last = out + (V - 1) * kLanes;
    store_first(last, add ? sums[i][V - 1] + load_first(last, rest) : sums[i][V - 1], rest);
  }
}

template <int V>
void multiply_panel(Strided a, Index tile_step, Operand b, Index rows, Index depth, Index width,
                    bool add, double* out, Index stride) {
  alignas(64) double panel[kPanelDepth * V * kLanes];
  for (Index k = 0; k < depth; ++k) {
    double* row = panel + k * V * kLanes;
    if (b.transposed) {
      store(row + (V - 1) * kLanes, Vec{});
      continue;
    }
    const double* from = b.data + k * b.stride;
    KRONGP_UNROLL for (int v = 0; v < V - 1; ++v) store(row + v * kLanes, load(from + v * kLanes));
    store(row + (V - 1) * kLanes, load_first(from + (V - 1) * kLanes, width - (V - 1) * kLanes));
  }
  if (b.transposed) transpose(b.data, b.stride, panel, V * kLanes, width, depth);
  for (; rows >= kTileRows; rows -= kTileRows, a.data += tile_step, out += kTileRows * stride)
    multiply_tile<kTileRows, V>(a, panel, depth, width, add, out, stride);
  for (; rows >= 3; rows -= 3, a.data += 3 * a.down, out += 3 * stride)
    multiply_tile<3, V>(a, panel, depth, width, add, out, stride);
  for (; rows > 0; --rows, a.data += a.down, out += stride)
    multiply_tile<1, V>(a, panel, depth, width, add, out, stride);
}

// Copies a block of a transposed matrix so that each tile's rows are together.
const double* pack_tiles(const double* from, Index stride, Index rows, Index depth) {
  double* packed = packing_scratch(round_up(rows, kTileRows) * depth);
  for (Index k = 0; k < depth; ++k, from += stride) {
    for (Index i = 0; i < rows; i += kTileRows) {
      KRONGP_UNROLL for (Index at = 0; at < kTileRows; at += kLanes) {
        store(packed + i * depth + k * kTileRows + at,
              load_first(from + i + at, std::clamp<Index>(rows - i - at, 0, kLanes)));
      }
    }
  }
  return packed;
}

// Only the entries (i, j) with i <= j + `reach` are needed.
void multiply_block(Operand a, Operand b, Index rows, Index depth, Index columns, double* out,
                    Index stride, Index reach) {
  for (Index i = 0; depth == 0 && i < rows; ++i) std::fill_n(out + i * stride, columns, 0.0);
  const Index passes = (depth + kPanelDepth - 1) / kPanelDepth;
  for (Index top = 0; top < rows; top += kBlockHeight) {
    const Index height = std::min(kBlockHeight, rows - top);
    for (Index pass = 0; pass < passes; ++pass) {
      const Index first = depth * pass / passes, deep = depth * (pass + 1) / passes - first;
      Strided block = a.transposed ? Strided{a.data + first * a.stride + top, 1, a.stride}
                                   : Strided{a.data + top * a.stride + first, a.stride, 1};
      Index tile_step = kTileRows * block.down;
      // Columns that lie far apart would evict each other between one panel and the next.
      if (a.transposed && a.stride * deep > kPanelDepth * kPanelDepth && columns > kPanel) {
        block = {pack_tiles(block.data, a.stride, height, deep), 1, kTileRows};
        tile_step = kTileRows * deep;
      }
      for (Index j = 0; j < columns; j += kPanel) {
        const Index width = std::min(kPanel, columns - j);
        const Index needed = std::min(height, j + width + reach - top);
        if (needed <= 0) continue;
        const Operand part{b.data + (b.transposed ? j * b.stride + first : first * b.stride + j),
                           b.stride, b.transposed};
        with_vectors(width, [&](auto vectors) {
          multiply_panel<decltype(vectors)::value>(block, tile_step, part, needed, deep, width,
                                                   pass > 0, out + top * stride + j, stride);
        });
      }
    }
  }
}

}  // namespace

void gemm(Operand a, Operand b, Index rows, Index depth, Index columns, double* out, Index stride,
          Entries wanted) {
  const Index reach = wanted == Entries::upper ? 0 : rows;
  if (double(rows) * double(columns) * double(depth) < 2 * kParallelFlops)
    return multiply_block(a, b, rows, depth, columns, out, stride, reach);
  // An entry's sum runs in the same order in any block, so the threads do not change its rounding.
  const auto block = [&](Index length, Index other) {
    const Index most = std::max(kBlockSide, kBlockWork / (depth * std::min(other, kBlockSide)));
    const Index pieces = (length + most - 1) / most;
    return round_up((length + pieces - 1) / pieces, kTileSide);
  };
  const Index height = block(rows, columns), width = block(columns, rows);
  const Index across = (columns + width - 1) / width;
  parallel_for((rows + height - 1) / height * across, true, [&](Index piece, int) {
    checkpoint();
    const Index i = piece / across * height, j = piece % across * width;
    multiply_block({a.data + (a.transposed ? i : i * a.stride), a.stride, a.transposed},
                   {b.data + (b.transposed ? j * b.stride : j), b.stride, b.transposed},
                   std::min(height, rows - i), depth, std::min(width, columns - j),
                   out + i * stride + j, stride, reach + j - i);
  });
}

void add_inner_products(const double* const* rows, Index count, Index length, double* out,
                        Index stride) {
  constexpr int kSide = kLanes == 8 ? 4 : 3;  // of a square of sums that stays in registers
  for (Index i = 0; i < count; i += kSide) {
    if (count * length > kBlockWork / 8) checkpoint();
    for (Index j = 0; j <= i; j += kSide) {
      const double *left[kSide], *right[kSide];
      for (int r = 0; r < kSide; ++r)
        left[r] = rows[std::min(i + r, count - 1)], right[r] = rows[std::min(j + r, count - 1)];
      Vec sums[kSide][kSide] = {};
      const auto add = [&](const auto& read) {
        KRONGP_UNROLL for (int r = 0; r < kSide; ++r) {
          KRONGP_UNROLL for (int c = 0; c < kSide; ++c) sums[r][c] +=
              read(left[r]) * read(right[c]);
        }
      };
      Index at = 0;
      for (; at + kLanes <= length; at += kLanes) add([=](auto* row) { return load(row + at); });
      if (at < length) add([=](auto* row) { return load_first(row + at, length - at); });
      KRONGP_UNROLL for (int r = 0; r < kSide; ++r) {
        KRONGP_UNROLL for (int c = 0; c < kSide; ++c) {
          if (i + r < count && j + c <= i + r) out[(i + r) * stride + j + c] += total(sums[r][c]);
        }
      }
    }
  }
}

}  // namespace krongp
