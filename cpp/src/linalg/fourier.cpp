#include "linalg/fourier.hpp"

#include <cmath>

#include "support/buffer.hpp"

namespace krongp {
namespace {

// A prime radix costs its own size for each element. Above this, two padded transforms cost less.
constexpr Index kLargestRadix = 200;

// One pass over `count` butterflies for each of `stride` interleaved transforms.
struct FourierPass {
  const ComplexLanes* from;
  ComplexLanes* to;
  Index count, stride;
  const std::complex<double>* roots;

  // Calls butterfly(first input, the inputs' spacing, put), where put(t, value) writes output t.
  template <class Butterfly>
  KRONGP_INLINE void each(Index radix, const Butterfly& butterfly) const {
    for (Index j = 0; j < count; ++j) {
      for (Index k = 0; k < stride; ++k) {
        ComplexLanes* out = to + k + stride * radix * j;
        butterfly(from + k + stride * j, stride * count,
                  [&](Index t, const ComplexLanes& value) KRONGP_INLINE_LAMBDA {
                    out[t * stride] = t == 0 ? value : value * roots[j * t * stride];
                  });
      }
    }
  }

  void by_two() const {
    each(2, [](const ComplexLanes* a, Index gap, const auto& put)
                KRONGP_INLINE_LAMBDA { put(0, a[0] + a[gap]), put(1, a[0] - a[gap]); });
  }

  void by_four() const {
    each(4, [](const ComplexLanes* a, Index gap, const auto& put) KRONGP_INLINE_LAMBDA {
      const ComplexLanes even = a[0] + a[2 * gap], odd = a[gap] + a[3 * gap];
      const ComplexLanes near = a[0] - a[2 * gap], far = a[gap] - a[3 * gap],
                         turned{far.im, -far.re};
      put(0, even + odd), put(1, near + turned), put(2, even - odd), put(3, near - turned);
    });
  }

  // Outputs u and radix - u share their sums of cosines and of sines. With Radix 0 it is `given`.
  template <Index Radix>
  void by_odd(Index given) const {
    constexpr Index kMostPairs = (Radix ? Radix : kLargestRadix) / 2;
    const Index radix = Radix ? Radix : given, pairs = radix / 2;
    double cosines[2 * kMostPairs + 1], sines[2 * kMostPairs + 1];
    for (Index t = 0; t < radix; ++t)
      cosines[t] = roots[t * count * stride].real(), sines[t] = roots[t * count * stride].imag();
    each(radix, [&](const ComplexLanes* a, Index gap, const auto& put) KRONGP_INLINE_LAMBDA {
      ComplexLanes sums[kMostPairs], gaps[kMostPairs], all = a[0];
      for (Index t = 0; t < pairs; ++t) {
        const ComplexLanes &low = a[(t + 1) * gap], &high = a[(radix - 1 - t) * gap];
        sums[t] = low + high, gaps[t] = low - high, all = all + sums[t];
      }
      put(0, all);
      for (Index u = 1; u <= pairs; ++u) {
        ComplexLanes even = a[0], odd{};
        for (Index t = 0, turn = u; t < pairs; ++t, turn += turn + u < radix ? u : u - radix) {
          even.re += cosines[turn] * sums[t].re, even.im += cosines[turn] * sums[t].im;
          odd.re -= sines[turn] * gaps[t].im, odd.im += sines[turn] * gaps[t].re;
        }
        put(u, even + odd), put(radix - u, even - odd);
      }
    });
  }
};

}  // namespace

std::complex<double> unit_root(Index turns, Index whole) {
  const Index quarters = (8 * turns + whole) / (2 * whole);  // to the nearest axis
  const double angle = M_PI / 2 * double(4 * turns - quarters * whole) / double(whole);
  std::complex<double> root(std::cos(angle), -std::sin(angle));
  for (Index q = 0; q < quarters % 4; ++q) root = {root.imag(), -root.real()};
  return root;
}

Fourier::Fourier(Index size) : size_(size) {
  Index left = size;
  for (; left % 4 == 0; left /= 4) radices_.push_back(4);
  for (Index radix = 2; radix <= kLargestRadix; ++radix) {
    for (; left % radix == 0; left /= radix) radices_.push_back(radix);
  }
  for (Index k = 0; k < size; ++k)
    roots_.push_back(left == 1 ? unit_root(k, size) : unit_root(k * k % (2 * size), 2 * size));
  if (left == 1) return;
  Index length = 1;
  while (length < 2 * size) length *= 2;
  if (length / 4 * 3 >= 2 * size) length = length / 4 * 3;
  padded_ = std::make_unique<Fourier>(length);
  Buffer room;
  auto* data = reinterpret_cast<ComplexLanes*>(room.reserve(4 * kLanes * length));
  std::fill_n(data, length, ComplexLanes{});
  for (Index k = 0; k < size; ++k)
    data[k] = data[(length - k) % length] = ComplexLanes{1 - Vec{}, {}} * std::conj(roots_[k]);
  const ComplexLanes* spectrum = padded_->transform(data, data + length);
  for (Index k = 0; k < length; ++k)
    filter_.emplace_back(spectrum[k].re[0] / double(length), spectrum[k].im[0] / double(length));
}

ComplexLanes* Fourier::transform(ComplexLanes* data, ComplexLanes* spare) const {
  if (padded_) return convolve(data, spare);
  Index count = size_, stride = 1;
  for (Index radix : radices_) {
    const FourierPass pass{data, spare, count /= radix, stride, roots_.data()};
    radix == 2   ? pass.by_two()
    : radix == 4 ? pass.by_four()
    : radix == 3 ? pass.by_odd<3>(radix)
    : radix == 5 ? pass.by_odd<5>(radix)
                 : pass.by_odd<0>(radix);
    std::swap(data, spare);
    stride *= radix;
  }
  return data;
}

// A second forward transform is the inverse one, read backwards.
ComplexLanes* Fourier::convolve(ComplexLanes* data, ComplexLanes* spare) const {
  const Index length = room();
  const auto forward = [&] {
    if (padded_->transform(data, spare) != data) std::swap(data, spare);
  };
  for (Index k = 0; k < length; ++k) data[k] = k < size_ ? data[k] * roots_[k] : ComplexLanes{};
  forward();
  for (Index k = 0; k < length; ++k) data[k] = data[k] * filter_[k];
  forward();
  for (Index k = 0; k < size_; ++k) spare[k] = data[k == 0 ? 0 : length - k] * roots_[k];
  return spare;
}

}  // namespace krongp
