#include "predict/mixture.hpp"

#include <numeric>

#include "support/session.hpp"

namespace krongp {
namespace {

// Pairs of location and scale that may be held at once.
constexpr Index kStore = 1 << 20;

// Halley's method, within a bracket, for the x with a given probability above it.
struct Root {
  double x = 0, low = INFINITY, high = -INFINITY;
  Student::Tail sum{};

  void add(const Student& student, double location, double inverse_scale) {
    const Student::Tail tail = student.above((x - location) * inverse_scale);
    sum.probability += tail.probability;
    sum.slope += tail.slope * inverse_scale;
    sum.bend += tail.bend * inverse_scale * inverse_scale;
  }

  bool done() const { return !(low < high); }

  // `target` is the probability times the number of components.
  void step(double target, double narrowest) {
    const double gap = sum.probability - target, newton = -gap / sum.slope;
    const double change = newton / std::clamp(1 + newton * sum.bend / (2 * sum.slope), 0.5, 2.0);
    sum = {};
    (gap > 0 ? low : high) = x;
    const bool inside = x + change >= low && x + change <= high;
    const double next = inside ? x + change : (low + high) / 2;
    // The error that a step leaves is its cube, on the scale of the narrowest component.
    constexpr double kLastStep = 2e-3, kLastBisection = 1e-9;
    if (std::abs(next - x) <= (inside ? kLastStep : kLastBisection) * narrowest || next == low ||
        next == high)
      low = high = next;
    x = next;
  }
};

struct Point {
  double narrowest = INFINITY;
  Root upper, lower;  // `lower` works on the negated mixture

  bool done() const { return upper.done() && lower.done(); }

  void add(const Student& student, double location, double scale) {
    const double inverse = 1 / scale;
    if (!upper.done()) upper.add(student, location, inverse);
    if (!lower.done()) lower.add(student, -location, inverse);
  }

  void step(double target) {
    if (!upper.done()) upper.step(target, narrowest);
    if (!lower.done()) lower.step(target, narrowest);
  }
};

class Mixture {
 public:
  Mixture(Index components, Index points, const Component& component, const Students& students,
          const PredictionView& out)
      : count_(components),
        size_(points),
        component_(component),
        students_(students),
        out_(out),
        points_(points),
        open_(points) {
    std::iota(open_.begin(), open_.end(), 0);
  }

  void solve() {
    store_if_it_fits();
    find_moments();
    const double target = students_.tail * double(count_);
    for (int pass = 0; pass < 200 && !open_.empty(); ++pass) {
      if (locations_.size() == 0) store_if_it_fits();
      visit([&](Index, Index i, double location, double scale) {
        points_[i].add(students_[i].student, location, scale);
      });
      for (Index i : open_) points_[i].step(target);
      const auto done = [&](Index i) { return points_[i].done(); };
      if (std::all_of(open_.begin(), open_.end(), done)) break;
      if (locations_.size() == 0)
        open_.erase(std::remove_if(open_.begin(), open_.end(), done), open_.end());
    }
    for (Index i = 0; i < size_; ++i) {
      out_.upper[i] = points_[i].upper.x;
      out_.lower[i] = -points_[i].lower.x;
    }
  }

 private:
  void store_if_it_fits() {
    if (Index(open_.size()) * count_ > kStore) return;
    begin_stage("predicting", count_);
    locations_.resize(count_, Index(open_.size()));
    scales_.resizeLike(locations_);
    parallel_for(count_, true, [&](Index c, int) {
      Vector location(size_), scale(size_);
      component_(c, location.data(), scale.data());
      locations_.row(c) = location(open_).transpose();
      scales_.row(c) = scale(open_).transpose();
      advance_stage();
    });
  }

  // Calls action(component, point, location, scale) on the open points, in component order.
  template <class Action>
  void visit(const Action& action) {
    constexpr Index kPiece = 1024;
    const Index open = Index(open_.size()), pieces = (open + kPiece - 1) / kPiece;
    if (locations_.size() > 0) {
      return parallel_for(pieces, true, [&](Index piece, int) {
        checkpoint();
        for (Index c = 0; c < count_; ++c) {
          for (Index j = piece * kPiece; j < std::min(open, (piece + 1) * kPiece); ++j) {
            action(c, open_[j], locations_(c, j), scales_(c, j));
          }
        }
      });
    }
    // Threads take a component each while that costs little memory, and share one otherwise.
    const Index batch = std::clamp<Index>(kStore / 4 / size_, 1, 8 * worker_count());
    Matrix location(batch, size_), scale(batch, size_);
    begin_stage("predicting", count_);
    for (Index first = 0; first < count_; first += batch) {
      const Index taken = std::min(batch, count_ - first);
      parallel_for(taken, true, [&](Index b, int) {
        component_(first + b, &location(b, 0), &scale(b, 0));
        advance_stage();
      });
      parallel_for(pieces, true, [&](Index piece, int) {
        for (Index b = 0; b < taken; ++b) {
          for (Index j = piece * kPiece; j < std::min(open, (piece + 1) * kPiece); ++j) {
            action(first + b, open_[j], location(b, open_[j]), scale(b, open_[j]));
          }
        }
      });
    }
  }

  // A mixture's quantile lies between the least and the greatest of its components'.
  void find_moments() {
    std::fill_n(out_.mean, size_, 0.0);
    std::fill_n(out_.sd, size_, 0.0);
    visit([&](Index c, Index i, double location, double scale) {
      const double gap = location - out_.mean[i], unit_sd = scale * students_[i].unit_sd;
      out_.mean[i] += gap / double(c + 1);
      out_.sd[i] += gap * (location - out_.mean[i]) + unit_sd * unit_sd;
      Point& point = points_[i];
      point.narrowest = std::min(point.narrowest, scale);
      for (Root* root : {&point.upper, &point.lower}) {
        const double quantile =
            (root == &point.upper ? location : -location) + students_[i].quantile * scale;
        root->low = std::min(root->low, quantile);
        root->high = std::max(root->high, quantile);
      }
    });
    for (Index i = 0; i < size_; ++i) {
      out_.sd[i] = std::sqrt(out_.sd[i] / double(count_));
      const double reach = out_.sd[i] * students_[i].quantile / students_[i].unit_sd;
      for (Root* root : {&points_[i].upper, &points_[i].lower}) {
        const double centre = root == &points_[i].upper ? out_.mean[i] : -out_.mean[i];
        root->x = std::min(std::max(centre + reach, root->low), root->high);
      }
    }
  }

  Index count_, size_;
  const Component& component_;
  const Students& students_;
  const PredictionView& out_;
  std::vector<Point> points_;
  Shape open_;                 // the points whose quantiles are not yet known
  Matrix locations_, scales_;  // (components, open points), once they fit
};

}  // namespace

Students::Entry::Entry(double freedom, double tail)
    : student(freedom),
      quantile(student.upper_quantile(tail)),
      unit_sd(std::sqrt(freedom / (freedom - 2))) {}

Students::Students(const std::vector<double>& freedoms, double level) : tail((1 - level) / 2) {
  require(level > 0 && level < 1, "level is ", level,
          "; pass a probability between 0 and 1, such as 0.95");
  for (double freedom : freedoms) {
    require(freedom > 2, "only ", freedom,
            " degrees of freedom are left, and a prediction needs 3 to ",
            "have a standard deviation; leave out less, or use a simpler mean");
    entries_.push_back(&distinct_.try_emplace(freedom, freedom, tail).first->second);
  }
}

void summarise_student(const Students& students, Index first, Index last,
                       const PredictionView& out) {
  const auto summarise = [out](Index i, double quantile, double unit_sd) {
    const double reach = quantile * out.sd[i], mean = out.mean[i];
    out.sd[i] *= unit_sd;
    out.lower[i] = mean - reach;
    out.upper[i] = mean + reach;
  };
  if (students.alike()) {  // This loop vectorises.
    const double quantile = students[0].quantile, unit_sd = students[0].unit_sd;
    for (Index i = first; i < last; ++i) summarise(i, quantile, unit_sd);
  } else {
    for (Index i = first; i < last; ++i) summarise(i, students[i].quantile, students[i].unit_sd);
  }
}

void summarise_mixture(Index components, Index points, const Component& component,
                       const Students& students, const PredictionView& out) {
  if (components > 1) return Mixture(components, points, component, students, out).solve();
  component(0, out.mean, out.sd);
  parallel_ranges(points,
                  [&](Index first, Index last) { summarise_student(students, first, last, out); });
}

}  // namespace krongp
