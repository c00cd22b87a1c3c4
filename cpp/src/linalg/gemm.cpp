#include "linalg/gemm.hpp"

#include <algorithm>

#include "support/session.hpp"

namespace krongp {
namespace {

// A strip of b stays in the L1 cache, and a block of a in the L2.
constexpr Index kSliceDepth = 2304 / kPanel, kBlockRows = 192;

// Copies `width` columns from `column` on, of `depth` rows from `row` on, into a panel.
void pack_panel(Operand from, Index row, Index column, Index depth, Index width, double* panel) {
  if (width < kPanel) std::fill_n(panel, depth * kPanel, 0.0);
  if (from.transposed) {
    return transpose(from.data + column * from.stride + row, from.stride, panel, kPanel, width,
                     depth);
  }
  for (const double* in = from.data + row * from.stride + column; depth-- > 0;
       in += from.stride, panel += kPanel) {
    if (width < kPanel) {
      for (Index j = 0; j < width; ++j) panel[j] = in[j];
      continue;
    }
    KRONGP_UNROLL for (Index at = 0; at < kPanel; at += kLanes) store(panel + at, load(in + at));
  }
}

template <int V>
void multiply_strip(const double* block, const double* strip, Index rows, Index depth, Index width,
                    bool add, double* out, Index stride) {
  for (Index i = 0; i < rows; i += kRows, out += kRows * stride) {
    Tile<V> tile;
    tile.clear();
    tile.subtract(block + i / kPanel * depth * kPanel + i % kPanel, strip, 0, depth);
    if (i + kRows <= rows && width == V * kLanes) {
      tile.each([&](int r, int v, Index) {
        double* to = out + r * stride + v * kLanes;
        store(to, (add ? load(to) : Vec{}) - tile.cell[r][v]);
      });
      continue;
    }
    double edge[kRows * kPanel];
    tile.write(edge);
    for (Index r = 0; r < std::min(kRows, rows - i); ++r) {
      for (Index j = 0; j < width; ++j)
        out[r * stride + j] = (add ? out[r * stride + j] : 0) - edge[r * kPanel + j];
    }
  }
}

}  // namespace

void gemm(Operand a, Operand b, Index rows, Index depth, Index columns, double* out, Index stride) {
  const Index slices = (depth + kSliceDepth - 1) / kSliceDepth,
              most = (depth + slices - 1) / slices;
  double* strip = scratch(most * (kPanel + kBlockRows));
  double* block = strip + most * kPanel;
  a.transposed = !a.transposed;  // The tile reads a by columns.
  for (Index i = 0; i < rows; i += kBlockRows) {
    const Index height = std::min(kBlockRows, rows - i);
    for (Index k = 0; k < depth; k += most) {
      const Index slice = std::min(most, depth - k);
      for (Index at = 0; at < height; at += kPanel) {
        pack_panel(a, k, i + at, slice, std::min(kPanel, height - at), block + at * slice);
      }
      for (Index j = 0; j < columns; j += kPanel) {
        const Index width = std::min(kPanel, columns - j);
        pack_panel(b, k, j, slice, width, strip);
        with_vectors(width, [&](auto vectors) {
          multiply_strip<decltype(vectors)::value>(block, strip, height, slice, width, k > 0,
                                                   out + i * stride + j, stride);
        });
      }
    }
  }
}

}  // namespace krongp
