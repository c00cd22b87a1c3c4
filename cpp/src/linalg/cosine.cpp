// Makhoul's method: a Fourier transform of the folded levels. Each complex sequence holds two
// fibres.
#include "linalg/cosine.hpp"

#include <numeric>

#include "linalg/fourier.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

constexpr Index kStripFibres = 2 * kLanes;

// Between some fibres of a tensor and the (levels, kStripFibres) `strip`.
template <bool Reading, class Tensor>
void move_strip(Tensor* tensor, const AxisView& axis, Index first, Index count, double* strip) {
  const Index n = axis.size;
  if (Reading && count < kStripFibres) std::fill_n(strip, n * kStripFibres, 0.0);
  if (axis.inner == 1) {
    if constexpr (Reading) {
      return transpose(tensor + first * n, n, strip, kStripFibres, count, n);
    } else {
      return transpose(strip, kStripFibres, tensor + first * n, n, n, count);
    }
  }
  for (Index done = 0, run = 0; done < count; done += run) {
    run = std::min({kLanes, count - done, axis.inner - (first + done) % axis.inner});
    Tensor* own = tensor + axis.at(first + done, 0);
    for (Index i = 0; i < n; ++i, own += axis.inner) {
      if constexpr (Reading) {
        store_first(strip + i * kStripFibres + done, load_first(own, run), run);
      } else {
        store_first(own, load_first(strip + i * kStripFibres + done, run), run);
      }
    }
  }
}

}  // namespace

Shape in_order(Index count) {
  Shape all(count);
  std::iota(all.begin(), all.end(), 0);
  return all;
}

// With w = pi k / n, t(k) is a sum over p of cos(w p), and 2 cos(w / 2) cos(w p) is a sum of two of
// the transform's cosines. Near w = pi that factor vanishes, so there the row with alternating
// signs is used, at pi - w.
Matrix lag_tables(const CosineTransform& transform, const MatrixIn& spectra) {
  const Index n = transform.size(), count = spectra.rows();
  Matrix work(count, 2 * n), out(count, n + 1);
  for (Index i = 0; i < count; ++i) {
    for (Index p = 0; p < n; ++p) {
      const double own = spectra(i, p), next = p + 1 < n ? spectra(i, p + 1) : 0;
      work(i, p) = own + next, work(i, n + p) = p % 2 ? next - own : own - next;
    }
  }
  transform.forward(work.data(), AxisView({2 * count, n}, 1), work.data());
  Vector scales(n / 2 + 1);
  for (Index k = 0; k < scales.size(); ++k)
    scales[k] = 1 / (2 * std::sqrt(double(k == 0 ? n : 2 * n)) * unit_root(k, 4 * n).real());
  for (Index i = 0; i < count; ++i) {
    for (Index k = 0; k <= n; ++k)
      out(i, k) = 2 * k <= n ? work(i, k) * scales[k] : work(i, 2 * n - k) * scales[n - k];
  }
  return out;
}

CosineTransform::CosineTransform(const Shape& levels, Shape places)
    : fourier_(std::make_unique<Fourier>(Index(levels.size()))),
      folded_(levels.size()),
      places_(places.empty() ? in_order(Index(levels.size())) : std::move(places)) {
  const Index n = size();
  for (Index i = 0; i < n; ++i) {
    folded_[i % 2 ? n - 1 - i / 2 : i / 2] = levels[i];
    shifts_.push_back(std::sqrt((i == 0 ? 1 : 2) / double(n)) / 2 * unit_root(i, 4 * n));
  }
}

CosineTransform::~CosineTransform() = default;

void CosineTransform::forward(const double* in, const AxisView& axis, double* out) const {
  in_strips(&CosineTransform::forward_strip, in, axis, out);
}

void CosineTransform::inverse(const double* in, const AxisView& axis, double* out) const {
  in_strips(&CosineTransform::inverse_strip, in, axis, out);
}

void CosineTransform::in_strips(Step step, const double* in, const AxisView& axis,
                                double* out) const {
  constexpr Index kTaskNumbers = 1 << 15;  // a tenth of a millisecond
  const Index fibres = axis.fibres(), room = fourier_->room();
  const Index each = round_up(1 + kTaskNumbers / room, kStripFibres),
              tasks = (fibres + each - 1) / each;
  parallel_for(tasks, tasks > 3, [&](Index task, int) {
    if (task % 16 == 15) checkpoint();
    double* strip = scratch(2 * room * kStripFibres);
    auto* data = reinterpret_cast<ComplexLanes*>(strip);
    for (Index first = task * each; first < std::min(fibres, (task + 1) * each);
         first += kStripFibres) {
      const Index count = std::min(kStripFibres, fibres - first);
      move_strip<true>(in, axis, first, count, strip);
      move_strip<false>(out, axis, first, count,
                        reinterpret_cast<double*>((this->*step)(data, data + room)));
    }
  });
}

ComplexLanes* CosineTransform::forward_strip(ComplexLanes* data, ComplexLanes* spare) const {
  const Index n = size();
  for (Index j = 0; j < n; ++j) spare[j] = data[folded_[j]];
  const ComplexLanes* z = fourier_->transform(spare, data);
  ComplexLanes* out = z == data ? spare : data;
  for (Index p = 0; p < n; ++p) {
    const ComplexLanes &own = z[p], &mirror = z[p == 0 ? 0 : n - p];
    out[places_[p]] = own * shifts_[p] + mirror * std::conj(shifts_[p]);
  }
  return out;
}

// The transpose of each step above, in reverse.
ComplexLanes* CosineTransform::inverse_strip(ComplexLanes* data, ComplexLanes* spare) const {
  const Index n = size();
  for (Index p = 0; p < n; ++p) {
    const Index mirror = p == 0 ? 0 : n - p;
    spare[p] = data[places_[p]] * shifts_[p] + data[places_[mirror]] * std::conj(shifts_[mirror]);
  }
  const ComplexLanes* z = fourier_->transform(spare, data);
  ComplexLanes* out = z == data ? spare : data;
  for (Index j = 0; j < n; ++j) out[folded_[j]] = z[j];
  return out;
}

}  // namespace krongp
