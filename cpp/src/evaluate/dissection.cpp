// A sparse Cholesky factor, as a preconditioner for a separable kernel without noise.
//
// There a cell is best predicted along its own rows and columns, however far their observed cells
// are, which no near neighbours can stand for. But the precision is close to a Kronecker product of
// bands, and so is its part between the missing cells, whatever their mask. That is factored by
// nested dissection, in dense fronts, which unlike Eigen's sparse factorisation can be priced
// beforehand and interrupted.
#include <utility>

#include "evaluate/banded_precision.hpp"
#include "evaluate/preconditioner.hpp"
#include "linalg/symmetric.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

class Dissection : public Preconditioner {
 public:
  Dissection(const Problem& problem, const double* u, std::vector<BandedPrecision> bands)
      : Preconditioner(problem, u),
        shape_(problem.design->shape),
        bands_(std::move(bands)),
        levels_(shape_.size()),
        place_of_(problem.design->size, -1) {
    const MissingCells& missing = *problem.missing;
    for (Index k = 0; k < rank(); ++k) {
      Shape sorted(shape_[k]);
      for (Index a = 0; a < shape_[k]; ++a) sorted[problem.design->factors[k].levels.order[a]] = a;
      for (Index slot : missing.slots[k]) levels_[k].push_back(sorted[missing.levels[k][slot]]);
    }
    dissect(in_order(missing.size()));
    for (Index i = 0; i < missing.size(); ++i) {
      Index cell = 0;
      for (Index k = 0; k < rank(); ++k) cell = cell * shape_[k] + levels_[k][order_[i]];
      place_of_[cell] = i;
    }
  }

  // Finds each front's border. False as soon as the factor would have more than these.
  bool analyse(double most_numbers, double most_flops) {
    Shape marked(order_.size(), -1);
    for (Index f = 0; f < Index(fronts_.size()); ++f) {
      checkpoint();
      Front& front = fronts_[f];
      const auto add = [&](Index place, double = 0) {
        if (place >= front.first + front.count && std::exchange(marked[place], f) != f)
          front.border.push_back(place);
      };
      const double own = double(front.count);
      if (own * own > most_numbers) return false;
      for (Index child : front.children) {
        for (Index place : fronts_[child].border) add(place);
      }
      for (Index i = 0; i < front.count; ++i) each_neighbour(front.first + i, add);
      std::sort(front.border.begin(), front.border.end());
      const double whole = own + double(front.border.size());
      if ((most_numbers -= own * whole) < 0 || (most_flops -= 2 * own * whole * whole) < 0)
        return false;
    }
    return true;
  }

  // With the diagonal multiplied by 1 + boost. False if a front is not positive definite.
  bool factor(double boost) {
    std::vector<Matrix> updates(fronts_.size());
    Shape local(order_.size());
    for (std::size_t f = 0; f < fronts_.size(); ++f) {
      checkpoint();
      Front& front = fronts_[f];
      const Index own = front.count, border = Index(front.border.size());
      for (Index i = 0; i < own + border; ++i)
        local[i < own ? front.first + i : front.border[i - own]] = i;
      Matrix whole = Matrix::Zero(own + border, own + border);
      for (Index i = 0; i < own; ++i) {
        each_neighbour(front.first + i, [&](Index place, double entry) {
          if (place >= front.first) whole(i, local[place]) = entry;
        });
        whole(i, i) *= 1 + boost;
      }
      for (Index child : front.children) {
        const Shape& places = fronts_[child].border;
        const Matrix update = std::move(updates[child]);
        for (Index a = 0; a < update.rows(); ++a) {
          double* row = &whole(local[places[a]], 0);
          for (Index b = a; b < update.cols(); ++b)
            row[local[places[b]]] += update.data()[a * update.cols() + b];
        }
      }
      updates[f] = whole.bottomRightCorner(border, border);
      if (own == 0) continue;
      DenseCholesky root;
      if (!root.factor(whole.topLeftCorner(own, own))) return false;
      front.inverse = root.inverse();
      if (border == 0) continue;
      front.links = root.solve_transposed(Matrix(whole.topRightCorner(own, border)).data(), border);
      add_scaled(-1, product(front.links, front.links, Transposed::right).data(), updates[f].data(),
                 border * border);
    }
    return true;
  }

  Vector apply(const Vector& values) const override {
    Vector x = values(order_), out(x.size());
    for (const Front& front : fronts_) {
      double* own = x.data() + front.first;
      for (Index i = front.count - 1; i >= 0; --i) own[i] = dot(&front.inverse(i, 0), own, i + 1);
      for (Index b = 0; b < front.links.rows(); ++b)
        x[front.border[b]] -= dot(&front.links(b, 0), own, front.count);
    }
    for (auto front = fronts_.rbegin(); front != fronts_.rend(); ++front) {
      double* own = x.data() + front->first;
      for (Index b = 0; b < front->links.rows(); ++b)
        add_scaled(-x[front->border[b]], &front->links(b, 0), own, front->count);
      for (Index i = 0; i < front->count; ++i)
        add_scaled(std::exchange(own[i], 0), &front->inverse(i, 0), own, i + 1);
    }
    out(order_) = x;
    return out;
  }

 private:
  // Some consecutive places, which are eliminated together after those of its children.
  struct Front {
    Index first, count;
    Shape children = {},
          border = {};  // The second is the later places that they are then linked to.
    Matrix inverse = {}, links = {};  // L^-1 on its own places, and L between the border and those
  };

  Index rank() const { return Index(shape_.size()); }

  // Calls visit(place, entry) for the missing cells within the bands of the one at `place`.
  template <class Visit>
  void each_neighbour(Index place, const Visit& visit, Index k = 0, Index cell = 0,
                      double entry = 1) const {
    const Index level = levels_[k][order_[place]];
    for (Index a = std::max<Index>(0, level - bands_[k].reach);
         a < std::min(shape_[k], level + bands_[k].reach + 1); ++a) {
      const Index next = cell * shape_[k] + a;
      if (k + 1 < rank()) {
        each_neighbour(place, visit, k + 1, next, entry * bands_[k](level, a));
      } else if (place_of_[next] >= 0) {
        visit(place_of_[next], entry * bands_[k](level, a));
      }
    }
  }

  // The axis and first level of the slab that parts some holes best: few lie in it, and many on
  // each side.
  std::pair<Index, Index> best_cut(const Shape& holes) const {
    std::pair<Index, Index> best{-1, 0};
    double least = INFINITY;
    for (Index k = 0; k < rank(); ++k) {
      Index low = shape_[k], high = 0;
      for (Index hole : holes)
        low = std::min(low, levels_[k][hole]), high = std::max(high, levels_[k][hole]);
      Shape below(high - low + 2);
      for (Index hole : holes) ++below[levels_[k][hole] - low + 1];
      for (std::size_t a = 1; a < below.size(); ++a) below[a] += below[a - 1];
      for (Index a = 1, reach = bands_[k].reach; a + reach <= high - low; ++a) {
        const double cost = double(1 + below[a + reach] - below[a]) /
                            (double(below[a]) * double(below.back() - below[a + reach]));
        if (cost < least) least = cost, best = {k, low + a};
      }
    }
    return best;
  }

  // Returns the last front that it adds.
  Index dissect(const Shape& holes) {
    constexpr std::size_t kLeafHoles = 24;
    const auto [k, cut] =
        holes.size() > kLeafHoles ? best_cut(holes) : std::pair<Index, Index>(-1, 0);
    Shape sides[2], own, children;
    for (Index hole : holes)
      (k < 0                                      ? own
       : levels_[k][hole] < cut                   ? sides[0]
       : levels_[k][hole] < cut + bands_[k].reach ? own
                                                  : sides[1])
          .push_back(hole);
    if (holes.size() > 1000) checkpoint();
    for (const Shape& side : sides) {
      if (!side.empty()) children.push_back(dissect(side));
    }
    fronts_.push_back({Index(order_.size()), Index(own.size()), children});
    order_.insert(order_.end(), own.begin(), own.end());
    return Index(fronts_.size()) - 1;
  }

  Shape shape_;
  std::vector<BandedPrecision> bands_;
  std::vector<Shape> levels_;  // by factor, each hole's sorted level
  Shape order_, place_of_;     // the hole at each place; and the place of each sorted cell, or -1
  std::vector<Front> fronts_;
};

}  // namespace

std::shared_ptr<const Preconditioner> make_dissection(const Problem& problem, const double* u) {
  // A factor of several columns is one band, up to the first number of levels. Below the second, as
  // the precision's largest eigenvalue, near neighbours do as well for less. A nugget is nothing if
  // it is below the third over that.
  constexpr Index kMostScattered = 500;
  constexpr double kSteep = 3e3, kFaintNugget = 30;
  // For each missing cell, and in all: ten seconds' flops.
  constexpr double kMostNumbersEach = 1500, kMostNumbers = 4e8, kMostFlops = 5e11;
  const Design& design = *problem.design;
  if (design.field) return nullptr;
  std::vector<BandedPrecision> bands;
  double largest = 1;
  for (Index k = 0; k < design.rank(); ++k) {
    if (design.factors[k].factor.columns > 1 && design.shape[k] > kMostScattered) return nullptr;
    largest *= bands.emplace_back(design.factors[k], problem.part(k, u), problem.jitter).largest;
    if (bands[k].band.size() == 0) return nullptr;
  }
  if (largest < kSteep || problem.tau(u) * largest > kFaintNugget) return nullptr;
  const auto made = std::make_shared<Dissection>(problem, u, std::move(bands));
  if (!made->analyse(std::min(kMostNumbers, kMostNumbersEach * double(problem.missing->size())),
                     kMostFlops))
    return nullptr;
  // Across a large hole, the smoothest patterns may be lost in the rounding of the roughest.
  for (double boost : {0.0, 1e-15, 1e-13, 1e-10}) {
    if (made->factor(boost)) return made;
  }
  return nullptr;
}

}  // namespace krongp
