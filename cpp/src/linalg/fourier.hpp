// The discrete Fourier transform of a vector's worth of complex sequences at once.
#pragma once

#include <complex>
#include <memory>
#include <vector>

#include "linalg/simd.hpp"

namespace krongp {

// One element of each sequence.
struct ComplexLanes {
  Vec re, im;
};

KRONGP_INLINE ComplexLanes operator+(const ComplexLanes& a, const ComplexLanes& b) {
  return {a.re + b.re, a.im + b.im};
}
KRONGP_INLINE ComplexLanes operator-(const ComplexLanes& a, const ComplexLanes& b) {
  return {a.re - b.re, a.im - b.im};
}
KRONGP_INLINE ComplexLanes operator*(const ComplexLanes& a, std::complex<double> w) {
  return {a.re * w.real() - a.im * w.imag(), a.re * w.imag() + a.im * w.real()};
}

// exp(-2 pi i turns / whole), good to a rounding however near it is to an axis.
std::complex<double> unit_root(Index turns, Index whole);

// Stockham's algorithm, or Bluestein's for a length with a large prime factor. Immutable.
class Fourier {
 public:
  explicit Fourier(Index size);

  Index room() const { return padded_ ? padded_->size_ : size_; }

  // Both arrays have room() elements, and are overwritten. Returns the one with the result.
  ComplexLanes* transform(ComplexLanes* data, ComplexLanes* spare) const;

 private:
  ComplexLanes* convolve(ComplexLanes* data, ComplexLanes* spare) const;

  Index size_;
  std::vector<Index> radices_;
  std::vector<std::complex<double>> roots_;   // of unity; or for Bluestein's algorithm, the chirp
  std::vector<std::complex<double>> filter_;  // the transform of that chirp's conjugate
  std::unique_ptr<const Fourier> padded_;
};

}  // namespace krongp
