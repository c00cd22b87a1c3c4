// One region of the posterior of a few parameters as a polynomial surface, checked against exact
// evaluations.
#pragma once

#include <map>

#include "sample/draws.hpp"
#include "sample/envelope.hpp"
#include "sample/start.hpp"

namespace krongp {

class Surface {
 public:
  static constexpr Index kMaxParameters = 4;
  static constexpr double kMaxError = 1e-3, kMaxOutside = 1e-6;

  // Chooses a box about one mode.
  Surface(const Start& start, const Mode& mode);

  bool overlaps(const Surface& other) const;
  // Extends the box over the other's, and forgets what was built.
  void absorb(const Surface& other);

  // Refines until the checks hold. Gives up if they cannot, or if building the surface and taking
  // `draws` from it would cost more than `budget` flops, from which it takes what it spends.
  void build(double draws, double& budget);

  // The rest need a surface that is built.
  bool built() const { return envelope_.has_value(); }
  double log_mass() const;

  // Room for one draw, of which `at` holds s2, theta and root.
  struct Point {
    explicit Point(const Surface& surface);
    Vector u, functions;
    Evaluation at;
    double log_density = 0;
    double excess = 0;  // the most that the interpolant has been seen to pass its envelope
  };
  void draw(Random& random, Point& point) const;

  std::string declined;  // why it gave up; empty if it did not
  // The largest gap seen between surface and model: in the log density, and in the conditionals
  // of sigma2 and theta in units of their standard deviations.
  double error = NAN;
  double outside = NAN;  // the estimated mass outside the box, as a share of that inside
  Index evaluations = 0;

 private:
  // The functions, in order, are the log density, log(S^2 + 2 rate), theta's estimate, and the
  // upper triangle of its root: each row's log diagonal, then the rest over that diagonal. With
  // outputs there is only the first.
  static constexpr Index kLogSquares = 1, kTheta = 2;

  // The posterior; the same with the approximate prior; the exact log prior less the
  // approximate one; and the posterior of the filled grid.
  enum class Part { exact, approximate, correction, filled };

  void choose_box(const Mode& mode);
  void choose_nodes();
  bool evaluate_node(const Shape& nodes, Index at, Part part, Density& density, State& state,
                     double* functions) const;
  bool tabulate(const Shape& nodes, Part part, Matrix& values);
  bool tabulate_some(const Shape& nodes, Part part, Matrix& values);
  bool values_at(const Shape& nodes, Part part, const Shape& positions, Matrix& found);
  bool interpolate();
  bool widen_box();
  bool check();
  bool refine();
  bool exact(Density& density, State& state, double* functions) const;
  // The approximate log prior at a point, or NaN.
  double approximate_prior(const Vector& u) const;
  void locate(const double* x, Vector& u) const;  // from [-1, 1]^r to the box

  // Calls task(index, density, state) for `count` tasks of `each` evaluations, on whichever
  // threads suit the size of the problem.
  using Task = std::function<void(Index, Density&, State&)>;
  void evaluate_many(Index count, Index each, Part part, const Task& task);

  const Start& start_;
  const Problem& problem_;
  std::vector<const Mode*> modes_;  // within the box, the heaviest first
  Index rank_, functions_;
  // The box is in these orthonormal axes, one a row. They are the parameters' own unless a single
  // mode is tabulated sparsely, and then its principal axes, along which the box is the smallest.
  Matrix axes_;
  Vector lower_, upper_;
  Shape nodes_;
  double least_term_ = 0;  // that a sparse table follows up; zero if every node is evaluated
  Vector units_;           // each function's change that counts as an error of one
  Chebyshev interpolant_;
  std::optional<Envelope> envelope_;
  // With many missing cells the prior is most of an evaluation's cost. The nodes then take the
  // approximate prior, and its correction, which hardly varies, gets a coarse grid of its own.
  Shape prior_nodes_;
  std::optional<Chebyshev> prior_;
  double prior_error_ = 0;
  // A sparse table then takes the filled grid, and needs far fewer nodes for what that leaves.
  std::optional<Problem> filled_;
  std::map<std::pair<Part, Index>, Vector> known_;  // a sparse table's nodes, until they move
  std::vector<std::pair<Part, std::unique_ptr<Density>>> densities_;
};

}  // namespace krongp
