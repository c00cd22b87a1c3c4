// Upper triangles stored in column panels, and the factorisations that work on them.
#pragma once

#include <vector>

#include "linalg/simd.hpp"
#include "support/buffer.hpp"

namespace krongp {

// An upper triangular matrix, or the upper half of a symmetric one. Panel p holds columns
// [p, p + 1) * kPanel of rows [0, p + 1) * kPanel, row by row, so that a kernel streams it
// without packing. Rows and columns past size() hold zeros.
class Triangle {
 public:
  explicit Triangle(Index size = 0);

  Index size() const { return size_; }
  Index panels() const { return panels_; }
  Index rows(Index p) const { return std::min(size_, (p + 1) * kPanel); }
  Index columns(Index p) const { return rows(p) - p * kPanel; }

  double* panel(Index p) { return values_.data() + offset(p); }
  const double* panel(Index p) const { return values_.data() + offset(p); }
  double& operator()(Index i, Index j) { return panel(j / kPanel)[i * kPanel + j % kPanel]; }
  double operator()(Index i, Index j) const { return panel(j / kPanel)[i * kPanel + j % kPanel]; }

  // The numbers from panel(0) on that hold it all.
  Index stored() const { return offset(panels_ - 1) + size_ * kPanel; }

  void clear();

  // Restores the zeros right of the last column, after whole panel rows were written.
  void clear_padding();

  // Sets element (i, j) to entry(i, j) for i <= j.
  template <class Entry>
  void fill(const Entry& entry) {
    for (Index p = 0; p < panels_; ++p) {
      for (Index i = 0; i < rows(p); ++i) {
        double* row = panel(p) + i * kPanel;
        for (Index j = std::max(i, p * kPanel); j < rows(p); ++j) row[j - p * kPanel] = entry(i, j);
      }
    }
  }

 private:
  static Index offset(Index p) { return kPanel * kPanel * (p * (p + 1) / 2); }

  Index size_, panels_;
  Buffer values_;
};

// Work on a matrix of more rows than this repays threads, and is long enough for checkpoints.
constexpr Index kLargeOrder = 200;
inline bool is_large(const Triangle& matrix) { return matrix.size() > kLargeOrder; }

// A = U'U. The lower factor is L = U'.
struct Cholesky {
  explicit Cholesky(Index size = 0) : upper(size), inverse(round_up(size, kRows)) {}

  // Overwrites A, in `upper`, with U in n^3 / 3 flops. False if A is not positive definite.
  bool factor();

  // log |A|.
  double log_det() const;

  // Overwrites `strip`, a panel of `columns` right-hand sides padded with zeros to a multiple
  // of kRows rows, with L^-1 strip.
  void solve(double* strip, Index columns) const;

  // Overwrites the symmetric D with the upper triangle H for which H + H' = L^-1 D L^-T, in n^3
  // flops: the factor's derivative along D is U. = H U.
  void congruence(Triangle& d) const;

  // Sets the rows of `strip` from p * kPanel on to panel p's columns of L^-1.
  void invert_panel(Index p, double* strip) const;

  // Sets `out` to the weights of L^-T (X'X - identity I) L^-1, in 2/3 n^3 flops and 3 n^2 for each
  // of the `count` rows of X, which lie `stride` apart. `identity` is positive.
  void unwhiten(const double* rows, Index count, Index stride, double identity, Buffer& work,
                Triangle& out) const;

  Triangle upper;
  std::vector<double> inverse;  // 1 / diagonal of U
};

// The weights of a symmetric W are its diagonal, twice its entries above that, and zeros below. So
// <W, D> is the sum of their products with the entries of D's upper half.
void set_weights(const double* upper, Index stride, Triangle& weights);
double weighted_sum(const Triangle& weights, const Triangle& d);

// The rest treat a Triangle H as the symmetric matrix H + H'.

double trace(const Triangle& h);
void add_to_diagonal(Triangle& h, double value);
double inner_product(const Triangle& a, const Triangle& b);
// Adds inner_product(all[i], all[j]) to out[i * count + j] for j <= i < count <= kMostTriangles.
constexpr Index kMostTriangles = 256;
void add_inner_products(const Triangle* const* all, Index count, double* out);

// out = (H + H') x, on vectors of h.size().
void multiply_vector(const Triangle& h, const double* x, double* out);

}  // namespace krongp
