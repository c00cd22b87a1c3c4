#include "kernels/composite.hpp"

#include "kernels/distances.hpp"
#include "kernels/family_term.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Beyond this logit a share is as good as nothing, or all.
constexpr double kLargestLogitShare = 25;
// Families start on parts of the usual interval of ranges that lie this share of it apart in all,
// the first on the longest. From equal ranges, a search could not tell two of them apart.
constexpr double kStagger = 0.6;

// The power of the distance in a family that is an exponential of one; otherwise zero.
double exponent_of(const Kernel& family) {
  const std::string name = family_name(family);
  return family.estimate_alpha        ? 0
         : name == "PowerExponential" ? family.alpha
                                      : name == "Matern" && family.alpha == 0.5;
}

class Composite : public CorrelationFunction {
 public:
  Composite(const Factor& factor, const std::vector<Distance>& distances) {
    distance_count = Index(distances.size());
    for (const Kernel* family : families_of(factor.kernel))
      terms_.emplace_back(factor, *family, distances);
    add_ranges();
    for (FamilyTerm& term : terms_) {
      rounding = std::hypot(rounding, term.function->rounding);
      room_ = std::max(room_, term.room());
      if (!term.kernel().estimate_alpha) continue;
      term.alpha = Index(parameters.size());
      parameters.push_back(*term.function->estimated_alpha);
    }
    Index next = 0;
    structure = nodes_[add_node(factor.kernel, next)].structure;
    structure.states = 0;
    require(Index(parameters.size()) <= kMaxKernelParameters, "the kernel of axis ", factor.name,
            " has ", parameters.size(), " parameters but the limit is ", kMaxKernelParameters,
            "; make its families isotropic");
    if (terms_.size() == 1 && terms_[0].alpha < 0) roughness = terms_[0].function->roughness;
  }

  void evaluate(const double* const* tables, const double* u, Index count, double* value,
                double* const* slopes) const override {
    in_runs(tables, count, [&](const double* const* parts, Index at, Index run, double* room) {
      double* own[kMaxKernelParameters];
      for (std::size_t i = 0; slopes && i < parameters.size(); ++i) own[i] = slopes[i] + at;
      evaluate(nodes_.back(), parts, u, run, room, value + at, slopes ? own : nullptr);
    });
  }

  void variogram(const double* const* tables, const double* u, Index count,
                 double* out) const override {
    in_runs(tables, count, [&](const double* const* parts, Index at, Index run, double* room) {
      variogram(nodes_.back(), parts, u, run, room, out + at);
    });
  }

  void in_distances(const double* const* tables, const double* u, Index count, double* value,
                    double* const* out) const override {
    in_runs(tables, count, [&](const double* const* parts, Index at, Index run, double* room) {
      double *slopes[kMaxKernelParameters], *sums[kMaxKernelParameters];
      for (std::size_t i = 0; i < parameters.size(); ++i, room += kRun) slopes[i] = room;
      for (Index d = 0; d < distance_count; ++d) std::fill_n(sums[d] = out[d] + at, run, 0.0);
      evaluate(nodes_.back(), parts, u, run, room, value + at, slopes);
      for (const FamilyTerm& term : terms_) term.add_in_distances(parts, run, slopes, sums);
    });
  }

  double reach(const double* u) const override { return reach(nodes_.back(), u); }

 private:
  static constexpr Index kRun = FamilyTerm::kRun;

  struct Node {
    Combination combination;
    Index term, left, right, share;  // whichever it has
    std::vector<Index> parameters;   // all that are within it
    std::vector<Index> multiplied;   // the terms of which it is the product
    Structure structure;
  };

  void add_ranges() {
    double count = 0, place = 0;
    for (const FamilyTerm& term : terms_) count += term.kernel().period == 0;
    for (FamilyTerm& term : terms_) {
      term.first_range = Index(parameters.size());
      const bool periodic = term.kernel().period > 0;
      for (Parameter range : term.ranges) {
        const double shift =
            periodic ? 0 : kStagger * (range.rough_start - range.smooth_start) / count;
        range.smooth_start += place * shift, range.rough_start -= (count - 1 - place) * shift;
        parameters.push_back(range);
      }
      place += !periodic;
    }
  }

  // A node comes after its parts.
  Index add_node(const Kernel& kernel, Index& next) {
    Node node{kernel.combination, -1, -1, -1, -1, {}, {}, {}};
    if (kernel.combination == Combination::none) {
      const FamilyTerm& term = terms_[node.term = next++];
      for (Index d = 0; d < Index(term.ranges.size()); ++d)
        node.parameters.push_back(term.first_range + d);
      if (term.alpha >= 0) node.parameters.push_back(term.alpha);
      node.structure = term.structure, node.multiplied = {node.term};
    } else {
      const bool sum = kernel.combination == Combination::sum;
      node.left = add_node(kernel.parts[0], next);
      if (sum) {
        node.parameters = {node.share = Index(parameters.size())};
        parameters.push_back(
            {Parameter::Kind::share, {1}, -kLargestLogitShare, kLargestLogitShare, 1, -1});
      }
      node.right = add_node(kernel.parts[1], next);
      const Node &a = nodes_[node.left], &b = nodes_[node.right];
      for (const Node* part : {&a, &b}) {
        node.parameters.insert(node.parameters.end(), part->parameters.begin(),
                               part->parameters.end());
        if (!sum)
          node.multiplied.insert(node.multiplied.end(), part->multiplied.begin(),
                                 part->multiplied.end());
      }
      refuse_twins(node.multiplied);
      node.structure = {std::min(a.structure.smoothness, b.structure.smoothness),
                        a.structure.compact_support || b.structure.compact_support,
                        sum ? a.structure.dies_out && b.structure.dies_out
                            : a.structure.dies_out || b.structure.dies_out,
                        !sum && a.structure.relative_slopes && b.structure.relative_slopes};
    }
    nodes_.push_back(std::move(node));
    return Index(nodes_.size()) - 1;
  }

  void refuse_twins(const std::vector<Index>& multiplied) const {
    for (Index i : multiplied) {
      for (Index j : multiplied) {
        const Kernel &a = terms_[i].kernel(), &b = terms_[j].kernel();
        const double power = exponent_of(a);
        require(i == j || power == 0 || power != exponent_of(b) || a.period != b.period ||
                    (power != 2 && terms_[i].ranges.size() != terms_[j].ranges.size()),
                "a product of two power exponentials with alpha ", power,
                " is one such kernel, so their ranges cannot be told apart; keep one of them");
      }
    }
  }

  // The callers hold the thread's scratch, so this has room of its own.
  template <class Task>
  void in_runs(const double* const* tables, Index count, const Task& task) const {
    constexpr Index kCheckedRuns = 64;
    thread_local std::vector<double> room;
    room.resize(std::max(room.size(), room_ + (terms_.size() + parameters.size()) * kRun));
    const double* parts[kMaxKernelParameters];
    for (Index at = 0; at < count; at += kRun) {
      for (Index d = 0; d < distance_count; ++d) parts[d] = tables[d] + at;
      if (at / kRun % kCheckedRuns == kCheckedRuns - 1) checkpoint();
      task(parts, at, std::min(kRun, count - at), room.data());
    }
  }

  void evaluate(const Node& node, const double* const* tables, const double* u, Index count,
                double* room, double* value, double* const* slopes) const {
    if (node.term >= 0) return terms_[node.term].evaluate(tables, u, count, room, value, slopes);
    const Node &a = nodes_[node.left], &b = nodes_[node.right];
    const double* other = room;
    evaluate(a, tables, u, count, room, value, slopes);
    evaluate(b, tables, u, count, room + kRun, room, slopes);
    const bool sum = node.share >= 0;
    const double share = sum ? 1 / (1 + std::exp(-u[node.share])) : 0,
                 rest = sum ? 1 / (1 + std::exp(u[node.share])) : 0;
    const auto scale = [&](const Node& part, double weight, const double* factor) {
      for (Index p : part.parameters) {
        for (Index i = 0; i < count; ++i)
          slopes[p][i] = flushed(slopes[p][i] * (sum ? weight : factor[i]));
      }
    };
    if (slopes) scale(a, share, other), scale(b, rest, value);
    for (Index i = 0; slopes && sum && i < count; ++i)
      slopes[node.share][i] = share * rest * (value[i] - other[i]);
    for (Index i = 0; i < count; ++i)
      value[i] =
          flushed(sum ? (value[i] == other[i] ? value[i] : share * value[i] + rest * other[i])
                      : value[i] * other[i]);
  }

  static double flushed(double value) { return std::abs(value) > kNegligible ? value : 0; }

  void variogram(const Node& node, const double* const* tables, const double* u, Index count,
                 double* room, double* out) const {
    if (node.term >= 0) return terms_[node.term].variogram(tables, u, count, room, out);
    variogram(nodes_[node.left], tables, u, count, room, out);
    variogram(nodes_[node.right], tables, u, count, room + kRun, room);
    for (Index i = 0; i < count; ++i) {
      out[i] = node.share < 0 ? out[i] + (1 - out[i]) * room[i]
                              : out[i] / (1 + std::exp(-u[node.share])) +
                                    room[i] / (1 + std::exp(u[node.share]));
    }
  }

  double reach(const Node& node, const double* u) const {
    if (node.term >= 0) return terms_[node.term].reach(u);
    const double a = reach(nodes_[node.left], u), b = reach(nodes_[node.right], u);
    return node.share >= 0 ? std::max(a, b) : std::min(a, b);
  }

  std::vector<FamilyTerm> terms_;
  std::vector<Node> nodes_;
  Index room_ = 0;
};

}  // namespace

std::unique_ptr<const CorrelationFunction> make_composite(const Factor& factor,
                                                          const std::vector<Distance>& distances) {
  return std::make_unique<Composite>(factor, distances);
}

}  // namespace krongp
