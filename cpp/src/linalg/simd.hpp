// The vector type of the instruction set being compiled for, and the register tile built on it.
#pragma once

#ifdef KRONGP_ANY_CPU
#error "This file is compiled once for all CPUs; list it among the hot files of core.cmake."
#endif

#include <algorithm>
#include <type_traits>

#ifdef __AVX__
#include <immintrin.h>
#endif

#include "support/check.hpp"

// KRONGP_LANES may be set by hand, to test one width's code on a CPU of another.
#ifndef KRONGP_LANES
#if defined(__AVX512F__)
#define KRONGP_LANES 8
#elif defined(__AVX__)
#define KRONGP_LANES 4
#else
#define KRONGP_LANES 2
#endif
#endif

#define KRONGP_INLINE __attribute__((always_inline)) inline
#define KRONGP_INLINE_LAMBDA __attribute__((always_inline))
#define KRONGP_UNROLL _Pragma("GCC unroll 4")
#define KRONGP_UNROLL_8 _Pragma("GCC unroll 8")

namespace krongp {

constexpr Index kLanes = KRONGP_LANES;
constexpr int kVectors = kLanes == 2 ? 2 : 3;  // across a panel
constexpr Index kPanel = kLanes * kVectors;    // columns of a panel
constexpr Index kRows = 4;                     // rows of a tile

typedef double Vec __attribute__((vector_size(kLanes * sizeof(double))));
typedef double UnalignedVec __attribute__((vector_size(kLanes * sizeof(double)), aligned(8)));

KRONGP_INLINE Vec load(const double* from) { return *reinterpret_cast<const UnalignedVec*>(from); }
KRONGP_INLINE void store(double* to, Vec value) { *reinterpret_cast<UnalignedVec*>(to) = value; }

// The same for the first `count` lanes, from 0 to kLanes. The others load as zeros.
#if defined(__AVX512F__) && KRONGP_LANES == 8
KRONGP_INLINE Vec load_first(const double* from, Index count) {
  return _mm512_maskz_loadu_pd(__mmask8((1u << count) - 1), from);
}
KRONGP_INLINE void store_first(double* to, Vec value, Index count) {
  _mm512_mask_storeu_pd(to, __mmask8((1u << count) - 1), value);
}
#else
KRONGP_INLINE Vec load_first(const double* from, Index count) {
  if (count == kLanes) return load(from);
  Vec value{};
  KRONGP_UNROLL for (int lane = 0; lane < kLanes - 1; ++lane) {
    if (lane < count) value[lane] = from[lane];
  }
  return value;
}
KRONGP_INLINE void store_first(double* to, Vec value, Index count) {
  if (count == kLanes) return store(to, value);
  KRONGP_UNROLL for (int lane = 0; lane < kLanes - 1; ++lane) {
    if (lane < count) to[lane] = value[lane];
  }
}
#endif

// Ones in the lanes from `first` on of a row that starts at lane 0.
KRONGP_INLINE Vec lanes_from(Index first) {
  static constexpr double kStep[] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1};
  return load(kStep + 8 - std::clamp<Index>(first, 0, kLanes));
}

KRONGP_INLINE Vec magnitude(Vec x) { return x < 0 ? -x : x; }
KRONGP_INLINE Vec larger(Vec a, Vec b) { return a > b ? a : b; }
KRONGP_INLINE Vec square_root(Vec x) {
#if defined(__AVX512F__) && KRONGP_LANES == 8
  return _mm512_sqrt_pd(x);
#elif defined(__AVX__) && KRONGP_LANES == 4
  return _mm256_sqrt_pd(x);
#else
  for (int lane = 0; lane < kLanes; ++lane) x[lane] = __builtin_sqrt(x[lane]);
  return x;
#endif
}

KRONGP_INLINE double total(Vec value) {
  typedef double Pair __attribute__((vector_size(2 * sizeof(double))));
  Pair pairs[kLanes / 2];
  __builtin_memcpy(pairs, &value, sizeof value);
  KRONGP_UNROLL for (int half = kLanes / 4; half > 0; half /= 2) {
    KRONGP_UNROLL for (int i = 0; i < half; ++i) pairs[i] += pairs[i + half];
  }
  return pairs[0][0] + pairs[0][1];
}

constexpr Index round_up(Index value, Index unit) { return (value + unit - 1) / unit * unit; }

// Calls action(integral_constant<int, V>) with the fewest vectors V that span `columns`.
template <class Action>
KRONGP_INLINE void with_vectors(Index columns, const Action& action) {
  if (columns <= kLanes) {
    action(std::integral_constant<int, 1>());
  } else if (columns <= 2 * kLanes) {
    action(std::integral_constant<int, 2>());
  } else {
    action(std::integral_constant<int, kVectors>());
  }
}

// to[j][i] = from[i][j] on a 4 x 4 block.
KRONGP_INLINE void transpose4(const double* from, Index from_stride, double* to, Index to_stride) {
#if KRONGP_LANES >= 4 && (defined(__clang__) || __GNUC__ >= 12)
  typedef double Four __attribute__((vector_size(32), aligned(8)));
  const Four r0 = *reinterpret_cast<const Four*>(from);
  const Four r1 = *reinterpret_cast<const Four*>(from + from_stride);
  const Four r2 = *reinterpret_cast<const Four*>(from + 2 * from_stride);
  const Four r3 = *reinterpret_cast<const Four*>(from + 3 * from_stride);
  const Four a = __builtin_shufflevector(r0, r1, 0, 4, 2, 6);
  const Four b = __builtin_shufflevector(r0, r1, 1, 5, 3, 7);
  const Four c = __builtin_shufflevector(r2, r3, 0, 4, 2, 6);
  const Four d = __builtin_shufflevector(r2, r3, 1, 5, 3, 7);
  *reinterpret_cast<Four*>(to) = __builtin_shufflevector(a, c, 0, 1, 4, 5);
  *reinterpret_cast<Four*>(to + to_stride) = __builtin_shufflevector(b, d, 0, 1, 4, 5);
  *reinterpret_cast<Four*>(to + 2 * to_stride) = __builtin_shufflevector(a, c, 2, 3, 6, 7);
  *reinterpret_cast<Four*>(to + 3 * to_stride) = __builtin_shufflevector(b, d, 2, 3, 6, 7);
#else
  for (Index i = 0; i < 4; ++i) {
    for (Index j = 0; j < 4; ++j) to[j * to_stride + i] = from[i * from_stride + j];
  }
#endif
}

// to[j][i] = from[i][j] for i < rows, j < columns.
inline void transpose(const double* from, Index from_stride, double* to, Index to_stride,
                      Index rows, Index columns) {
  const Index whole_rows = rows & ~Index(3), whole_columns = columns & ~Index(3);
  for (Index j = 0; j < whole_columns; j += 4) {
    for (Index i = 0; i < whole_rows; i += 4) {
      transpose4(from + i * from_stride + j, from_stride, to + j * to_stride + i, to_stride);
    }
  }
  for (Index i = whole_columns == columns ? whole_rows : 0; i < rows; ++i) {
    for (Index j = i < whole_rows ? whole_columns : 0; j < columns; ++j) {
      to[j * to_stride + i] = from[i * from_stride + j];
    }
  }
}

// Four rows of a panel, V vectors wide, held in registers. All pointers have row stride kPanel.
template <int V>
struct Tile {
  Vec cell[kRows][V];

  template <class Action>
  KRONGP_INLINE static void each(const Action& action) {
    KRONGP_UNROLL for (int i = 0; i < kRows; ++i) {
      KRONGP_UNROLL for (int v = 0; v < V; ++v) action(i, v, i * kPanel + v * kLanes);
    }
  }

  KRONGP_INLINE void clear() {
    each([&](int i, int v, Index) { cell[i][v] = Vec{}; });
  }
  KRONGP_INLINE void read(const double* from) {
    each([&](int i, int v, Index at) { cell[i][v] = load(from + at); });
  }
  KRONGP_INLINE void write(double* to) const {
    each([&](int i, int v, Index at) { store(to + at, cell[i][v]); });
  }

  // cell -= A' B over rows [first, last) of the four columns at `a` and the panel at `b`.
  KRONGP_INLINE void subtract(const double* a, const double* b, Index first, Index last) {
    a += first * kPanel;
    b += first * kPanel;
    KRONGP_UNROLL for (Index k = first; k < last; ++k, a += kPanel, b += kPanel) {
      Vec row[V];
      KRONGP_UNROLL for (int v = 0; v < V; ++v) row[v] = load(b + v * kLanes);
      each([&](int i, int v, Index) { cell[i][v] -= a[i] * row[v]; });
    }
  }

  // cell = T^-T cell, for the upper triangle T at `upper` with reciprocal diagonal `inverse`.
  KRONGP_INLINE void substitute(const double* upper, const double* inverse) {
    KRONGP_UNROLL for (int i = 0; i < kRows; ++i) {
      KRONGP_UNROLL for (int v = 0; v < V; ++v) cell[i][v] *= inverse[i];
      KRONGP_UNROLL for (int below = i + 1; below < kRows; ++below) {
        KRONGP_UNROLL for (int v = 0; v < V; ++v) {
          cell[below][v] -= upper[i * kPanel + below] * cell[i][v];
        }
      }
    }
  }
};

}  // namespace krongp
