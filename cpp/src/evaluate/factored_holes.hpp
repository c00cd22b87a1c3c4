// Up to a few thousand missing cells anywhere: F'F = L L' is dense, and Z = F L^-T.
#pragma once

#include "evaluate/hole_tables.hpp"
#include "evaluate/holes.hpp"
#include "linalg/symmetric.hpp"

namespace krongp {

class FactoredHoles : public ExactHoles {
 public:
  explicit FactoredHoles(const Covariance& covariance);

  Vector gather(Vector whitened) const override;
  Vector scatter(const Vector& coefficients) const override;
  Vector column(Index c) const;  // of Z
  Vector excess(const Vector& values) const override;

  HoleTerms information_terms() const override;
  Vector traces() const override;

  // Along a long axis, a hole's column of Z dies out on both sides of it. This has those of up to
  // kBlock neighbouring holes as its lanes, and the rest zero.
  static constexpr Index kBlock = 16;
  Index blocks() const { return (size() + kBlock - 1) / kBlock; }
  Slab block(Index b) const;

  Matrix gram;              // F'F
  Matrix inverse;           // L^-1
  const HoleTables tables;  // empty if an axis is long

 private:
  Vector combine(const Vector& weights) const;  // F weights
  Matrix centred_gram(Index i) const;           // F' C_i F
  Matrix spectral_pairs() const;

  // For a long axis. FactoredHoles are counted in its order here.
  struct Place {
    Index level, series, hole;
  };
  void place_holes();
  Matrix series_weights() const;
  Matrix long_gram();
  Matrix cosine_gram();
  Matrix by_hole(const Matrix& upper) const;
  HoleTerms terms_by_columns() const;
  Vector traces_by_differences() const;
  HoleTerms long_terms(bool with_change) const;
  Index first_at(Index level) const;
  // Of sums of the indicators, with these weights for the holes from `first` on, until
  // `wide_enough`.
  Slab whitened_sums(Index first, const Matrix& weights, Index margin,
                     const std::function<bool(const Slab&)>& wide_enough) const;
  Slab block(Index b, const std::function<bool(const Slab&)>& wide_enough) const;
  bool dies_out(const Slab& slab, double tolerance) const;

  DenseCholesky root_;  // L
  Shape compact_;       // each cell's place in the grid of the levels that have one
  Index compact_size_ = 1;
  std::vector<Place> places_;
  Index margin_ = 0;  // the levels over which a column of Z is expected to die out
};

}  // namespace krongp
