// Missing cells, as indicator columns of X.
#pragma once

#include "evaluate/covariance.hpp"
#include "linalg/symmetric.hpp"

namespace krongp {

// With E the indicators, F = S E their whitened columns and F'F = L L', the columns of
// Z = F L^-T are orthonormal. Whitened vectors less their part along Z have the inner products
// of the observed cells alone. Neither F nor Z is ever stored.
class Holes {
 public:
  // The indicators' share of the information.
  struct Terms {
    Vector removed;  // tr H_i, where H_i = Z' C_i Z
    Matrix change;   // <H_i, H_j> - 2 <C_i Z, C_j Z>, for j <= i
  };

  Holes(const Covariance& covariance, const MissingCells& missing);

  Index size() const { return missing.size(); }

  Vector gather(Vector whitened) const;              // Z' whitened
  Vector scatter(const Vector& coefficients) const;  // Z coefficients
  Vector column(Index c) const;                      // of Z

  // Removes the part along Z and returns its coefficients.
  Vector remove(Vector& whitened) const;

  Terms information_terms() const;
  // With no change, and nothing removed unless `with_traces`. They take a small part of the time.
  Terms approximate_terms(bool with_traces) const;

  // Along a long axis, a hole's column of Z dies out on both sides of it. This has those of up to
  // kBlock neighbouring holes as its lanes, and the rest zero.
  static constexpr Index kBlock = 16;
  Index blocks() const { return (size() + kBlock - 1) / kBlock; }
  Slab block(Index b) const;

  const MissingCells& missing;
  bool valid = true;
  double log_det = 0, rounding = 0;  // of F'F
  Matrix gram;                       // F'F
  Matrix inverse;                    // L^-1
  std::vector<Matrix>
      columns;  // W_k at the levels that have a missing cell, unless an axis is long

 private:
  Vector combine(const Vector& weights) const;  // F weights
  Matrix centred_gram(Index i) const;           // F' C_i F
  Matrix slope_rows(Index i) const;             // rows_ of its factor, times C_i
  Matrix separable_pairs() const;
  Matrix spectral_pairs() const;

  // For a long axis. Holes are counted in its order here.
  struct Place {
    Index level, series, hole;
  };
  void place_holes();
  Matrix series_weights() const;
  Matrix long_gram();
  Terms long_terms(bool with_change) const;
  Index first_at(Index level) const;
  // Of sums of the indicators, with these weights for the holes from `first` on, until
  // `wide_enough`.
  Slab whitened_sums(Index first, const Matrix& weights, Index margin,
                     const std::function<bool(const Slab&)>& wide_enough) const;
  Slab block(Index b, const std::function<bool(const Slab&)>& wide_enough) const;
  bool dies_out(const Slab& slab, double tolerance) const;

  const Covariance& covariance_;
  DenseCholesky root_;         // L
  std::vector<Matrix> rows_;   // the transposes of `columns`
  std::vector<Matrix> plain_;  // without a nugget, rows_[k] columns[k]
  Shape compact_;              // each cell's place in the grid of the levels above
  Index compact_size_ = 1;
  std::vector<Place> places_;
  Index margin_ = 0;  // the levels over which a column of Z is expected to die out
};

}  // namespace krongp
