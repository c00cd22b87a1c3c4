#include "predict/student.hpp"

#include <cmath>

namespace krongp {
namespace {

constexpr int kPerUnit = 32, kPieces = 16 * kPerUnit;
constexpr double kWidth = 1.0 / kPerUnit, kEnd = kPieces * kWidth;

}  // namespace

double Student::kernel(double z) const {
  return std::exp(-(freedom + 1) / 2 * std::log1p(z * z / freedom));
}

// The incomplete beta function's series, which converges fast wherever the tail is not negligible.
double Student::far_tail(double z) const {
  const double density = kernel(z), x = freedom / (freedom + z * z);
  constexpr double kNoTail = 1e-45;  // far beyond any level that double precision can ask for
  if (density < kNoTail) return 0;
  double sum = 0;
  for (double term = 1, k = 0; term > 1e-17 * sum; ++k) {
    sum += term;
    term *= x * (freedom + 1 + 2 * k) / (freedom + 2 + 2 * k);
  }
  return density * z / freedom * sum;
}

// Integrates the density inwards from the far tail; the half that results fixes the constant.
Student::Student(double degrees) : freedom(degrees), pieces_(kPieces) {
  std::vector<double> tails(kPieces + 1, far_tail(kEnd));
  const double offset = std::sqrt(0.15) * kWidth;  // of three-point Gauss-Legendre
  for (int i = kPieces - 1; i >= 0; --i) {
    const double z = (i + 0.5) * kWidth;
    tails[i] = tails[i + 1] +
               kWidth / 18 * (8 * kernel(z) + 5 * (kernel(z - offset) + kernel(z + offset)));
  }
  norm_ = 0.5 / tails[0];
  const auto knot = [&](int i) {
    const double z = i * kWidth, step = norm_ * kernel(z) * kWidth;
    return Tail{norm_ * tails[i], -step, step * kWidth * z * (freedom + 1) / (freedom + z * z)};
  };
  for (int i = 0; i < kPieces; ++i) {
    const Tail a = knot(i), b = knot(i + 1);
    const double value = b.probability - a.probability - a.slope - a.bend / 2;
    const double slope = b.slope - a.slope - a.bend, bend = b.bend - a.bend;
    pieces_[i] = {a.probability,
                  a.slope,
                  a.bend / 2,
                  10 * value - 4 * slope + bend / 2,
                  -15 * value + 7 * slope - bend,
                  6 * value - 3 * slope + bend / 2};
  }
}

Student::Tail Student::above(double z) const {
  const double size = std::abs(z);
  Tail tail{};
  if (size < kEnd) {
    const int i = int(size * kPerUnit);
    const double t = size * kPerUnit - i;
    const auto& c = pieces_[i];
    tail = {c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5])))),
            kPerUnit * (c[1] + t * (2 * c[2] + t * (3 * c[3] + t * (4 * c[4] + t * 5 * c[5])))),
            kPerUnit * kPerUnit * (2 * c[2] + t * (6 * c[3] + t * (12 * c[4] + t * 20 * c[5])))};
  } else if (size < 1e100) {
    const double density = norm_ * kernel(size);
    tail = {norm_ * far_tail(size), -density, density * size * (freedom + 1) / (freedom + z * z)};
  }
  return z >= 0 ? tail : Tail{1 - tail.probability, tail.slope, -tail.bend};
}

double Student::upper_quantile(double probability) const {
  double low = 0, high = 1;
  while (above(high).probability > probability) high *= 2;
  for (int step = 0; step < 64; ++step) {
    const double middle = (low + high) / 2;
    (above(middle).probability > probability ? low : high) = middle;
  }
  return high;
}

}  // namespace krongp
