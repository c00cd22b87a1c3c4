#include "linalg/triangle.hpp"

#include <atomic>
#include <cmath>
#include <thread>

#include "linalg/gemm.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Rows of two panels that fit in the L1 cache together.
constexpr Index kDepth = 1152 / kPanel;

// Brings rows [p * kPanel, end) of `strip` up to date with its rows from `first` on, one tile at
// a time: update(tile, column of panel p, from, to) subtracts those rows' share, and
// finish(tile, row) completes and stores the tile.
template <int V, class Update, class Finish>
KRONGP_INLINE void sweep(double* strip, Index p, Index first, Index end, const Update& update,
                         const Finish& finish) {
  const Index top = p * kPanel;
  Tile<V> tile;
  for (; first + kDepth < top; first += kDepth) {
    for (Index i = top; i < end; i += kRows) {
      tile.read(strip + i * kPanel);
      update(tile, i - top, first, first + kDepth);
      tile.write(strip + i * kPanel);
    }
  }
  for (Index i = top; i < end; i += kRows) {
    tile.read(strip + i * kPanel);
    update(tile, i - top, first, i);
    finish(tile, i);
  }
}

// Forward substitution on the rows of `strip` that match panel p; those above `first` are zero.
template <int V>
void solve_panel(const Cholesky& chol, Index p, double* strip, Index first) {
  constexpr Index kLine = 8;
  const double* u = chol.upper.panel(p);
  const bool distant = chol.upper.size() > 2 * kLargeOrder;
  sweep<V>(
      strip, p, first, chol.upper.rows(p),
      [&](Tile<V>& tile, Index c, Index from, Index to) KRONGP_INLINE_LAMBDA {
        // A large factor comes from beyond the L2 cache, so each tile fetches a part of the next
        // rows.
        for (Index at = 0; distant && at < kRows * kDepth; at += kLine)
          __builtin_prefetch(u + to * kPanel + c * kDepth + at, 0, 2);
        tile.subtract(u + c, strip, from, to);
      },
      [&](Tile<V>& tile, Index i) KRONGP_INLINE_LAMBDA {
        tile.substitute(u + i * kPanel + (i - p * kPanel), chol.inverse.data() + i);
        tile.write(strip + i * kPanel);
      });
}

// Factors the diagonal block of panel p, whose rows above are done.
template <int V>
bool factor_diagonal(Cholesky& chol, Index p) {
  double* u = chol.upper.panel(p);
  const Index top = p * kPanel, end = chol.upper.rows(p);
  bool positive = true;
  sweep<V>(
      u, p, 0, end,
      [&](Tile<V>& tile, Index c, Index from, Index to)
          KRONGP_INLINE_LAMBDA { tile.subtract(u + c, u, from, to); },
      [&](Tile<V>& tile, Index first) KRONGP_INLINE_LAMBDA {
        tile.write(u + first * kPanel);
        const Index last = std::min(end, first + kRows);
        for (Index i = first; i < last; ++i) {
          double* row = u + i * kPanel;
          const double pivot = row[i - top], reciprocal = 1 / pivot;
          positive &= pivot > 0;
          for (Index below = i + 1; below < last; ++below) {
            const double share = row[below - top] * reciprocal;
            KRONGP_UNROLL for (Index at = 0; at < V * kLanes; at += kLanes) {
              double* target = u + below * kPanel + at;
              store(target, load(target) - share * load(row + at));
            }
          }
          const double scale = chol.inverse[i] = std::sqrt(pivot) * reciprocal;
          KRONGP_UNROLL for (Index at = 0; at < V * kLanes; at += kLanes) {
            store(row + at, load(row + at) * lanes_from(i - top - at) * scale);
          }
        }
      });
  return positive;
}

// Solves U' U. + U.' U = D for the rows that match panel q of panel p of U., which replaces D.
template <int V>
void differentiate_panel(const Cholesky& chol, Triangle& d, Index p, Index q) {
  const double *u_left = chol.upper.panel(q), *d_left = d.panel(q), *u = chol.upper.panel(p);
  double* strip = d.panel(p);
  const Index top = q * kPanel, end = d.rows(q);
  const auto update = [&](Tile<V>& tile, Index c, Index from, Index to) KRONGP_INLINE_LAMBDA {
    tile.subtract(u_left + c, strip, from, to);
    tile.subtract(d_left + c, u, from, to);
  };
  if (q < p) {
    return sweep<V>(strip, q, 0, end, update, [&](Tile<V>& tile, Index i) KRONGP_INLINE_LAMBDA {
      tile.subtract(d_left + (i - top), u, i, i + kRows);
      tile.substitute(u_left + i * kPanel + (i - top), chol.inverse.data() + i);
      tile.write(strip + i * kPanel);
    });
  }
  sweep<V>(strip, q, 0, end, update, [&](Tile<V>& tile, Index first) KRONGP_INLINE_LAMBDA {
    tile.write(strip + first * kPanel);
    const Index last = std::min(end, first + kRows);
    for (Index i = first; i < last; ++i) {
      double* row = strip + i * kPanel;
      const double* u_row = u + i * kPanel;
      const double inverse = chol.inverse[i], diagonal = row[i - top] * inverse / 2;
      KRONGP_UNROLL for (Index at = 0; at < V * kLanes; at += kLanes) {
        const Vec rest = load(row + at) - diagonal * load(u_row + at);
        store(row + at, rest * (lanes_from(i - top - at) * inverse));
      }
      for (Index below = i + 1; below < last; ++below) {
        const double u_share = u_row[below - top], d_share = row[below - top];
        KRONGP_UNROLL for (Index at = 0; at < V * kLanes; at += kLanes) {
          double* target = strip + below * kPanel + at;
          store(target, load(target) - d_share * load(u_row + at) - u_share * load(row + at));
        }
      }
    }
  });
}

// Replaces the rows of `d` that match panel p with themselves times U^-1.
void divide_rows(const Cholesky& chol, Triangle& d, Index p) {
  const Index top = p * kPanel, height = round_up(d.columns(p), kRows);
  double* strip = scratch(d.panels() * kPanel * kPanel);
  if (height % kLanes)
    std::fill(strip + top * kPanel, strip + round_up(d.size(), kRows) * kPanel, 0.0);
  with_vectors(height, [&](auto vectors) {
    for (Index q = p; q < d.panels(); ++q) {
      double *block = d.panel(q) + top * kPanel, *rows = strip + q * kPanel * kPanel;
      const Index width = round_up(d.columns(q), kRows);
      transpose(block, kPanel, rows, kPanel, height, width);
      solve_panel<decltype(vectors)::value>(chol, q, strip, top);
      transpose(rows, kPanel, block, kPanel, width, height);
    }
  });
}

// Calls step(vectors, p, q) for q = 0, ..., p on each panel p. That step needs all of panel q, so
// threads take a panel each and follow one another down the triangle.
template <class Step>
void pipeline(const Triangle& matrix, const Step& step) {
  const bool large = is_large(matrix);
  std::atomic<Index> complete{0};
  parallel_for(matrix.panels(), large, [&](Index p, int) {
    if (large) checkpoint();
    with_vectors(matrix.columns(p), [&](auto vectors) {
      for (Index q = 0; q <= p; ++q) {
        while (q < p && complete.load(std::memory_order_acquire) <= q) {
          checkpoint();
          std::this_thread::yield();
        }
        step(vectors, p, q);
      }
    });
    complete.store(p + 1, std::memory_order_release);
  });
}

}  // namespace

Triangle::Triangle(Index size)
    : size_(size), panels_((size + kPanel - 1) / kPanel), values_(offset(panels_)) {
  clear();
}

void Triangle::clear() {
  parallel_ranges(offset(panels_), [&](Index first, Index last) {
    std::fill(values_.data() + first, values_.data() + last, 0.0);
  });
}

void Triangle::clear_padding() {
  const Index used = columns(panels_ - 1);
  double* last = panel(panels_ - 1);
  for (Index at = used / kLanes * kLanes; at < kPanel; at += kLanes) {
    const Vec keep = 1.0 - lanes_from(used - at);
    for (Index i = 0; i < size_; ++i)
      store(last + i * kPanel + at, load(last + i * kPanel + at) * keep);
  }
}

bool Cholesky::factor() {
  std::atomic<bool> positive{true};
  pipeline(upper, [&](auto vectors, Index p, Index q) {
    constexpr int V = decltype(vectors)::value;
    if (!positive.load(std::memory_order_relaxed)) return;
    if (q < p) {
      solve_panel<V>(*this, q, upper.panel(p), 0);
    } else if (!factor_diagonal<V>(*this, p)) {
      positive.store(false, std::memory_order_relaxed);
    }
  });
  if (positive) return true;
  upper.clear();  // NaN may have spread to the padding.
  return false;
}

double Cholesky::log_det() const {
  double sum = 0, product = 1;
  for (Index i = 0; i < upper.size(); ++i) {
    product *= inverse[i];
    if (product > 1e100 || product < 1e-100) {
      sum += std::log(product);
      product = 1;
    }
  }
  return -2 * (sum + std::log(product));
}

void Cholesky::solve(double* strip, Index columns) const {
  with_vectors(columns, [&](auto vectors) {
    for (Index p = 0; p < upper.panels(); ++p) {
      solve_panel<decltype(vectors)::value>(*this, p, strip, 0);
    }
  });
}

void Cholesky::congruence(Triangle& d) const {
  pipeline(d, [&](auto vectors, Index p, Index q) {
    differentiate_panel<decltype(vectors)::value>(*this, d, p, q);
  });
  const bool large = is_large(d);
  parallel_for(d.panels(), large, [&](Index p, int) {
    if (large) checkpoint();
    divide_rows(*this, d, p);
  });
}

void Cholesky::invert_panel(Index p, double* strip) const {
  const Index top = p * kPanel, width = upper.columns(p);
  std::fill(strip + top * kPanel, strip + round_up(upper.size(), kRows) * kPanel, 0.0);
  for (Index j = 0; j < width; ++j) strip[(top + j) * kPanel + j] = 1;
  with_vectors(width, [&](auto vectors) {
    for (Index q = p; q < upper.panels(); ++q)
      solve_panel<decltype(vectors)::value>(*this, q, strip, top);
  });
}

void Cholesky::unwhiten(const double* rows, Index count, Index stride, double identity,
                        Buffer& work, Triangle& out) const {
  // Strip p holds its columns of L^-1, from the diagonal block down, and then those of X L^-1.
  const Index n = upper.size(), below = round_up(n, kRows), room = (below + count) * kPanel;
  double* strips = work.reserve(upper.panels() * room);
  const bool large = is_large(upper) || double(count) * double(n * n) > kParallelFlops;
  parallel_for(upper.panels(), large, [&](Index p, int) {
    if (large) checkpoint();
    const Index top = p * kPanel;
    double* strip = strips + p * room;
    invert_panel(p, strip);
    gemm({rows + top, stride}, {strip + top * kPanel, kPanel}, count, n - top, kPanel,
         strip + below * kPanel, kPanel);
  });
  parallel_for(upper.panels(), large, [&](Index p, int) {
    if (large) checkpoint();
    const Index top = p * kPanel;
    with_vectors(upper.columns(p), [&](auto vectors) {
      Tile<decltype(vectors)::value> tile;
      for (Index i = 0; i < upper.rows(p); i += kRows) {
        const double *left = strips + i / kPanel * room + i % kPanel, *right = strips + p * room;
        tile.clear();
        tile.subtract(left, right, below, below + count);
        tile.each([&](int r, int v, Index) { tile.cell[r][v] *= -1 / identity; });
        tile.subtract(left, right, std::max(top, i), n);
        tile.each([&](int r, int v, Index) {
          const Index diagonal = i + r - top - v * kLanes;
          tile.cell[r][v] *= identity * (lanes_from(diagonal) + lanes_from(diagonal + 1));
        });
        tile.write(out.panel(p) + i * kPanel);
      }
    });
  });
}

void set_weights(const double* upper, Index stride, Triangle& weights) {
  for (Index p = 0; p < weights.panels(); ++p) {
    for (Index i = 0, top = p * kPanel; i < weights.rows(p); ++i) {
      for (Index j = top; j < weights.rows(p); j += kLanes) {
        const Vec entry = load_first(upper + i * stride + j, std::min(kLanes, weights.size() - j));
        const Vec count = lanes_from(i - j) + lanes_from(i - j + 1);
        store(weights.panel(p) + i * kPanel + (j - top), count > 0 ? count * entry : Vec{});
      }
    }
  }
}

double weighted_sum(const Triangle& weights, const Triangle& d) {
  Vec sum{};
  for (Index at = 0; at < d.stored(); at += kLanes)
    sum += load(weights.panel(0) + at) * load(d.panel(0) + at);
  return total(sum);
}

double trace(const Triangle& h) {
  double sum = 0;
  for (Index p = 0; p < h.panels(); ++p) {
    const double* corner = h.panel(p) + p * kPanel * kPanel;
    for (Index i = 0; i < h.columns(p); ++i) sum += corner[i * (kPanel + 1)];
  }
  return 2 * sum;
}

void add_to_diagonal(Triangle& h, double value) {
  for (Index p = 0; p < h.panels(); ++p) {
    double* corner = h.panel(p) + p * kPanel * kPanel;
    for (Index i = 0; i < h.columns(p); ++i) corner[i * (kPanel + 1)] += value / 2;
  }
}

double inner_product(const Triangle& a, const Triangle& b) {
  Vec sums[kVectors] = {};
  double diagonal = 0;
  for (Index p = 0; p < a.panels(); ++p) {
    const double *x = a.panel(p), *y = b.panel(p);
    for (Index at = 0, end = a.rows(p) * kPanel; at < end; at += kPanel) {
      KRONGP_UNROLL for (int v = 0; v < kVectors; ++v) {
        sums[v] += load(x + at + v * kLanes) * load(y + at + v * kLanes);
      }
    }
    for (Index i = 0, at = p * kPanel * kPanel; i < a.columns(p); ++i, at += kPanel + 1) {
      diagonal += x[at] * y[at];
    }
  }
  for (int v = 1; v < kVectors; ++v) sums[0] += sums[v];
  return 2 * (total(sums[0]) + diagonal);
}

void add_inner_products(const Triangle* const* all, Index count, double* out) {
  if (count == 1) {
    *out += inner_product(**all, **all);
    return;
  }
  // H + H' has H's entries twice off the diagonal, and twice H's on it.
  const Index n = all[0]->size();
  double *diagonals = scratch(count * (n + count)), *sums = diagonals + count * n;
  const double* rows[kMostTriangles] = {};
  std::fill_n(sums, count * count, 0.0);
  for (Index i = 0; i < count; ++i) rows[i] = all[i]->panel(0);
  add_inner_products(rows, count, all[0]->stored(), sums, count);
  for (Index i = 0; i < count; ++i) {
    rows[i] = diagonals + i * n;
    for (Index j = 0; j < n; ++j) diagonals[i * n + j] = (*all[i])(j, j);
  }
  add_inner_products(rows, count, n, sums, count);
  for (Index i = 0; i < count * count; ++i) out[i] += 2 * sums[i];
}

void multiply_vector(const Triangle& h, const double* x, double* out) {
  const Index n = h.size();
  double* row_sums = scratch(n * kLanes);  // H x, not yet summed across lanes
  for (Index p = 0; p < h.panels(); ++p) {
    const Index top = p * kPanel, width = h.columns(p);
    double part[kPanel] = {};
    for (Index j = 0; j < width; ++j) {
      part[j] = x[top + j];
      store(row_sums + (top + j) * kLanes, Vec{});
    }
    Vec x_part[kVectors], column_sums[kVectors] = {};
    KRONGP_UNROLL for (int v = 0; v < kVectors; ++v) x_part[v] = load(part + v * kLanes);
    const double* row = h.panel(p);
    for (Index i = 0; i < top + width; ++i, row += kPanel) {
      Vec sum = load(row_sums + i * kLanes);
      KRONGP_UNROLL for (int v = 0; v < kVectors; ++v) {
        sum += load(row + v * kLanes) * x_part[v];
        column_sums[v] += load(row + v * kLanes) * x[i];
      }
      store(row_sums + i * kLanes, sum);
    }
    KRONGP_UNROLL for (int v = 0; v < kVectors; ++v) store(part + v * kLanes, column_sums[v]);
    for (Index j = 0; j < width; ++j) out[top + j] = part[j];
  }
  for (Index i = 0; i < n; ++i) out[i] += total(load(row_sums + i * kLanes));
}

}  // namespace krongp
