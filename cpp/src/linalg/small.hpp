// Plain loops for the small row-major arrays inside a chain, where a library call costs more
// than its arithmetic. Nothing here allocates.
#pragma once

#include <cmath>

#include "linalg/simd.hpp"

namespace krongp {

inline double dot(const double* a, const double* b, Index count) {
  double sum = 0;
  Index i = 0;
  if (count >= 2 * kLanes) {
    Vec even{}, odd{};
    for (; i + 2 * kLanes <= count; i += 2 * kLanes) {
      even += load(a + i) * load(b + i);
      odd += load(a + i + kLanes) * load(b + i + kLanes);
    }
    sum = total(even + odd);
  }
  for (; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

// y += a x.
inline void add_scaled(double a, const double* x, double* y, Index count) {
  Index i = 0;
  for (; i + kLanes <= count; i += kLanes) store(y + i, load(y + i) + a * load(x + i));
  for (; i < count; ++i) y[i] += a * x[i];
}

// Applies the (rows, columns) `matrix` along the middle axis of `in`, (outer, columns, inner).
inline void apply_along(const double* matrix, Index rows, Index columns, const double* in,
                        Index outer, Index inner, double* out) {
  for (Index o = 0; o < outer; ++o, in += columns * inner) {
    for (const double* row = matrix; row < matrix + rows * columns; row += columns, out += inner) {
      if (inner == 1) {
        *out = dot(row, in, columns);
        continue;
      }
      for (Index i = 0; i < inner; ++i) out[i] = row[0] * in[i];
      for (Index c = 1; c < columns; ++c) add_scaled(row[c], in + c * inner, out, inner);
    }
  }
}

// Removes from `vector` its parts along `count` orthonormal rows, twice over so that the result
// is orthogonal to rounding. Adds the parts to shares[0], shares[stride], ...
inline void orthogonalize(const double* rows, Index count, Index length, double* vector,
                          double* shares, Index stride) {
  for (int pass = 0; pass < 2; ++pass) {
    for (Index j = 0; j < count; ++j) {
      const double share = dot(rows + j * length, vector, length);
      add_scaled(-share, rows + j * length, vector, length);
      shares[j * stride] += share;
    }
  }
}

// Overwrites `rows`, (count, length), with orthonormal Q and sets the upper triangular `root`,
// (count, count), so that rows = root' Q.
inline void orthonormalize(double* rows, Index count, Index length, double* root) {
  for (Index i = 0; i < count; ++i) {
    double* row = rows + i * length;
    for (Index j = 0; j < count; ++j) root[j * count + i] = 0;
    orthogonalize(rows, i, length, row, root + i, count);
    const double norm = root[i * count + i] = std::sqrt(dot(row, row, length)), scale = 1 / norm;
    for (Index j = 0; j < length; ++j) row[j] *= scale;
  }
}

// Overwrites the symmetric `a`, (n, n), with the upper triangular R of a = R'R. False if `a` is
// not positive definite.
inline bool factor_upper(double* a, Index n) {
  for (Index i = 0; i < n; ++i) {
    double* row = a + i * n;
    if (!(row[i] > 0)) return false;
    const double scale = 1 / std::sqrt(row[i]);
    for (Index j = 0; j < n; ++j) row[j] = j < i ? 0 : row[j] * scale;
    for (Index k = i + 1; k < n; ++k) add_scaled(-row[k], row + k, a + k * n + k, n - k);
  }
  return true;
}

// x = R^-1 x.
inline void solve_upper(const double* root, Index n, double* x) {
  for (Index i = n - 1; i >= 0; --i) {
    x[i] = (x[i] - dot(root + i * n + i + 1, x + i + 1, n - i - 1)) / root[i * n + i];
  }
}

// x = R^-T x.
inline void solve_lower(const double* root, Index n, double* x) {
  for (Index i = 0; i < n; ++i) {
    x[i] /= root[i * n + i];
    add_scaled(-x[i], root + i * n + i + 1, x + i + 1, n - i - 1);
  }
}

// log |R'R|.
inline double log_det_from_root(const double* root, Index n) {
  double sum = 0;
  for (Index i = 0; i < n; ++i) sum += std::log(root[i * n + i]);
  return 2 * sum;
}

}  // namespace krongp
