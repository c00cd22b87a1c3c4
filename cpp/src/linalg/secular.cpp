#include "linalg/secular.hpp"

#include <cmath>
#include <limits>

#include "linalg/triangle.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// The convergence is quadratic, so a relative step this small leaves only rounding.
constexpr double kLastStep = 1e-8;
// A value of the secular function below this share of its terms' sizes is rounding.
constexpr double kNoise = 2 * std::numeric_limits<double>::epsilon();
// From the first count on every other step bisects, which reaches any root within the second.
constexpr int kPatience = 10, kMaxSteps = 400;

// The sum of z^2 / (pole - x) over some poles, and its derivative in x.
struct PartialSum {
  // Two poles share a division.
  KRONGP_INLINE void add(const SecularEquation& of, Index j, Index last, Vec origin, Vec offset) {
    for (; j + 1 < last; j += 2) {
      const Vec a = (of.poles[j] - origin) - offset, b = (of.poles[j + 1] - origin) - offset;
      const Vec both = 1.0 / (a * b), s = of.z[j] * b * both, t = of.z[j + 1] * a * both;
      value += of.z[j] * s + of.z[j + 1] * t;
      slope += s * s + t * t;
    }
    if (j < last) add_term(of.z[j], of.z[j] / ((of.poles[j] - origin) - offset));
  }
  KRONGP_INLINE void add_term(double z, Vec ratio) { value += z * ratio, slope += ratio * ratio; }

  Vec value{}, slope{};
};

// The x in (0, gap) at which level - near / x + far / (gap - x) vanishes.
KRONGP_INLINE Vec root_of_two_poles(Vec level, Vec near, Vec far, Vec gap) {
  const Vec linear = level * gap + near + far, skew = level * gap - near + far;
  const Vec root = square_root(skew * skew + 4.0 * near * far);
  return (linear > 0 ? 2.0 * near * gap : linear - root) /
         (linear > 0 ? linear + root : 2.0 * level);
}

// Finds the roots from `first` on, one in each lane, by Li's "middle way": the poles on either side
// of a root are lumped into the two next to it, so as to match the function and its derivative.
void solve_lanes(const SecularEquation& of, Index first, double beyond) {
  Vec left, right, left_weight, right_weight, is_last;
  for (Index lane = 0; lane < kLanes; ++lane) {
    const Index i = std::min(first + lane, of.count - 1);
    const bool last = i + 1 == of.count;
    left[lane] = of.poles[i], left_weight[lane] = of.z[i] * of.z[i];
    right[lane] = last ? 0 : of.poles[i + 1],
    right_weight[lane] = last ? 0 : of.z[i + 1] * of.z[i + 1];
    is_last[lane] = last;
  }
  const Vec gap = is_last > 0 ? 2 * beyond - Vec{} : right - left;
  const Index middle = std::min(first + kLanes, of.count);
  // `distance` is from the origin towards the other pole, which `side` says is right or left.
  Vec origin = left, side = 1.0 - Vec{}, distance = gap / 2, low{}, high = distance, done{};
  for (int step = 0; total(done) < kLanes && step < kMaxSteps; ++step) {
    const Vec offset = side * distance;
    PartialSum below, above;
    below.add(of, 0, first, origin, offset);
    above.add(of, middle, of.count, origin, offset);
    for (Index j = first; j < middle; ++j) {
      const Vec ratio = of.z[j] / ((of.poles[j] - origin) - offset), own = lanes_from(j - first);
      below.add_term(of.z[j], ratio * own);
      above.add_term(of.z[j], ratio * (1.0 - own));
    }
    Vec value = 1 / of.rho + below.value + above.value;
    if (step == 0) {
      side = value < 0 && is_last == 0 ? -side : side;
      origin = side > 0 ? left : right;
    }
    value *= side;
    const Vec rest = gap - distance;
    Vec near = distance * distance * (side > 0 ? below.slope : above.slope);
    Vec far = rest * rest * (side > 0 ? above.slope : below.slope);
    if (step == 0) {  // From afar, the two poles' own weights are the better guide.
      near = side > 0 ? left_weight : right_weight;
      far = side > 0 ? right_weight : left_weight;
    } else {
      low = value < 0 ? distance : low;
      high = value < 0 ? high : distance;
    }
    Vec next = root_of_two_poles(value + near / distance - far / rest, near, far, gap);
    const auto inside = next > low && next < high;
    const auto settled =
        magnitude(value) <= kNoise * (1 / of.rho + above.value - below.value) ||
        (step > 0 ? magnitude(next - distance) : distance) <= kLastStep * distance ||
        high - low <= kNoise * high;
    const Vec halfway = low > 0 ? square_root(low * high) : high / 4;
    if (step >= kPatience && step % 2) next = settled ? next : halfway;
    distance = done > 0 ? distance : inside ? next : settled ? distance : halfway;
    done = settled ? 1.0 - Vec{} : done;
  }
  store(of.origins + first, origin);
  store(of.offsets + first, side * distance);
}

template <class Task>
void for_each_vector(Index count, const Task& task) {
  parallel_for((count + kLanes - 1) / kLanes, count > kLargeOrder, [&](Index v, int) {
    if (count > kLargeOrder && v % 16 == 15) checkpoint();
    task(v * kLanes);
  });
}

}  // namespace

void SecularEquation::solve() {
  // The last root lies at most rho |z|^2 beyond its pole.
  constexpr double kMargin = 1.001;
  double squares = 0;
  for (Index j = 0; j < count; ++j) squares += z[j] * z[j];
  for_each_vector(count, [&](Index first) { solve_lanes(*this, first, kMargin * rho * squares); });
}

void SecularEquation::vectors(const Index* places, double* out, Index stride) {
  for (Index j = count; j < round_up(count, kLanes); ++j) poles[j] = poles[count - 1], z[j] = 0;
  // Loewner's formula: rho z_j^2 is the product of root_i - pole_j over that of pole_i - pole_j.
  for_each_vector(count, [&](Index first) {
    const Vec own = load(poles + first);
    Vec product = 1 / rho - Vec{};
    for (Index i = 0; i < count; i += 2) {
      Vec above = (origins[i] - own) + offsets[i], gap = poles[i] - own;
      Vec below = gap == 0 ? 1.0 - Vec{} : gap;
      if (i + 1 < count) {
        above *= (origins[i + 1] - own) + offsets[i + 1];
        gap = poles[i + 1] - own;
        below = gap == 0 ? below : below * gap;
      }
      product *= above / below;
    }
    const Vec size = square_root(magnitude(product));
    store(z + first, load(z + first) < 0 ? -size : size);
  });
  for_each_vector(count, [&](Index first) {
    const Vec origin = load(origins + first), offset = load(offsets + first);
    Vec squares{};
    const auto put = [&](Index j, Vec entry) {
      squares += entry * entry;
      store(out + places[j] * stride + first, entry);
    };
    Index j = 0;
    for (; j + 1 < count; j += 2) {
      const Vec a = (poles[j] - origin) - offset, b = (poles[j + 1] - origin) - offset;
      const Vec both = 1.0 / (a * b);
      put(j, z[j] * b * both);
      put(j + 1, z[j + 1] * a * both);
    }
    if (j < count) put(j, z[j] / ((poles[j] - origin) - offset));
    const Vec scale = 1.0 / square_root(squares);
    for (double* at = out + first; at < out + count * stride; at += stride)
      store(at, load(at) * scale);
  });
}

}  // namespace krongp
