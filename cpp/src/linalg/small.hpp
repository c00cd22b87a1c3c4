// The small row-major arrays inside a chain, given as pointers. Nothing here allocates.
#pragma once

#include <Eigen/Core>
#include <cmath>

#include "support/check.hpp"

namespace krongp {

using Vector = Eigen::VectorXd;

inline Eigen::Map<const Vector> as_vector(const double* data, Index size) { return {data, size}; }
inline Eigen::Map<Vector> as_vector(double* data, Index size) { return {data, size}; }

// The one that the inner loops were compiled for.
const char* instruction_set();

double long_dot(const double* a, const double* b, Index count);
void long_add_scaled(double a, const double* x, double* y, Index count);

// Up to this length, a plain loop is over before a vectorised one has begun.
constexpr Index kShort = 8;

inline double dot(const double* a, const double* b, Index count) {
  if (count > kShort) return long_dot(a, b, count);
  double sum = 0;
  for (Index i = 0; i < count; ++i) sum += a[i] * b[i];
  return sum;
}

// y += a x.
inline void add_scaled(double a, const double* x, double* y, Index count) {
  if (count > kShort) return long_add_scaled(a, x, y, count);
  for (Index i = 0; i < count; ++i) y[i] += a * x[i];
}

// Applies the (rows, columns) `matrix` along the middle axis of `in`, (outer, columns, inner).
inline void apply_along(const double* matrix, Index rows, Index columns, const double* in,
                        Index outer, Index inner, double* out) {
  if (rows * columns * outer * inner == 1) return void(*out = *matrix * *in);  // a constant mean
  for (Index o = 0; o < outer; ++o, in += columns * inner) {
    for (const double* row = matrix; row < matrix + rows * columns; row += columns, out += inner) {
      if (inner == 1) {
        *out = dot(row, in, columns);
        continue;
      }
      as_vector(out, inner) = row[0] * as_vector(in, inner);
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
    as_vector(row, length) *= scale;
  }
}

// Overwrites the symmetric `a`, (n, n), with the upper triangular R of a = R'R. False if `a` is
// not positive definite.
bool factor_upper(double* a, Index n);

void solve_upper(const double* root, Index n, double* x);  // x = R^-1 x
void solve_lower(const double* root, Index n, double* x);  // x = R^-T x

// log |R'R|.
inline double log_det_from_root(const double* root, Index n) {
  double sum = 0, product = 1;
  for (Index i = 0; i < n; ++i) {
    const double entry = root[i * n + i];
    if (moderate(entry) && moderate(product)) {
      product *= entry;
    } else {
      sum += std::log(entry);
    }
  }
  return 2 * (sum + std::log(product));
}

}  // namespace krongp
