// A Toeplitz matrix in the cosine basis, as a diagonal plus a matrix of low rank.
//
// With w_p = pi p / n, x_p = 2 - 2 cos w_p and h_p the first entry of basis vector p, entry (p, q)
// is zero if p + q is odd, and otherwise -2 h_p h_q (f_p - f_q) / (x_p - x_q), where h f is the
// transform of the kernel's first differences. Unless the kernel oscillates or has a kink, f is
// smooth on the scale of p itself. So that divided difference is interpolated on panels that double
// in length, and each parity's half is D + B K B', for a B that has a block for each panel.
#pragma once

#include "linalg/cosine.hpp"

namespace krongp {

// Coefficients are ordered by parity and then by frequency. Immutable.
class FrequencyPanels {
 public:
  // They interpolate a power of the frequency to about 1e-10.
  static constexpr Index kNodes = 16;
  // The lowest frequencies are their own nodes, and the next panel must be longer than those are.
  static constexpr Index kLeastSize = 16 * kNodes;

  struct Panel {
    // B' diag(weights) B, from the weights times `moments`.
    Matrix gram(const double* weighted) const;

    Index first, size;  // among the coefficients
    Vector nodes;       // values of sin(w / 2)
    Matrix basis;       // B', (kNodes, size)
    Matrix fit;         // (B'B)^-1 B'
    Matrix derivative;  // of the interpolant, at the nodes
    // Products of two of B's columns are interpolated exactly on twice as many nodes.
    Matrix moments, at_moments;
  };

  struct Form {
    Vector diagonal;
    Matrix cores[2];  // K, by parity
    Vector error;     // of the interpolation near each frequency, in the matrix's norm
    Vector rounding;  // of each diagonal entry, in units of a lag's relative error
  };

  explicit FrequencyPanels(Index size);

  // Of the Toeplitz matrix that each row of `lags` begins. The high frequencies rest on the
  // `differences` to the next lag, whose errors are those of lags of length `differenced`, and
  // their own.
  std::vector<Form> forms(const MatrixIn& lags, const MatrixIn& differences,
                          const Vector& differenced) const;

  // Adds B K B' in to `out`, or with K transposed. Both are (n, lanes), and may be one.
  void add_product(const Matrix (&cores)[2], bool transposed, const double* in, Index lanes,
                   double* out) const;

  const Index n;
  const CosineTransform transform;  // in the order of the frequencies
  Shape places;                     // of each frequency among the coefficients
  std::vector<Panel> panels[2];

 private:
  Panel make_panel(Index first, Index size) const;
  void fit_core(int parity, const Vector& differences, Form& form) const;

  Vector sines_, heights_;  // sin(w / 2) and h, by coefficient
};

}  // namespace krongp
