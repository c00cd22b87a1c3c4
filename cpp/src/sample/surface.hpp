// The posterior of a few parameters as a polynomial surface, checked against exact evaluations.
#pragma once

#include "sample/draws.hpp"
#include "sample/envelope.hpp"
#include "sample/start.hpp"

namespace krongp {

class Surface {
 public:
  static constexpr Index kMaxParameters = 4;
  static constexpr double kMaxError = 1e-3, kMaxOutside = 1e-6;

  // Refines until the checks hold. Gives up if they cannot, or if building the surface and taking
  // `draws` from it would cost more than `budget` flops.
  Surface(const Start& start, double draws, double budget);

  void sample(std::uint64_t seed, Draws& draws);

  std::string declined;  // why it gave up; empty if it did not
  // The largest gap seen between surface and model: in the log density, and in the conditionals
  // of sigma2 and theta in units of their standard deviations.
  double error = NAN;
  double outside = NAN;  // the estimated mass outside the box
  Index evaluations = 0;

 private:
  // The functions, in order, are the log density, log(S^2 + 2 rate), theta's estimate, and the
  // upper triangle of its root: each row's log diagonal, then the rest over that diagonal.
  static constexpr Index kLogSquares = 1, kTheta = 2;

  enum class Part { both, likelihood, prior };

  std::string choose_box();
  bool tabulate(const Shape& nodes, Part part, Matrix& values);
  bool interpolate();
  bool widen_box();
  bool check();
  bool refine();
  bool exact(Density& density, State& state, Part part, double* functions) const;
  void locate(const double* x, Vector& u) const;  // from [-1, 1]^r to the box

  // Calls task(index, density, state) for `count` tasks of `each` evaluations, on whichever
  // threads suit the size of the problem.
  using Task = std::function<void(Index, Density&, State&)>;
  void evaluate_many(Index count, Index each, const Task& task);

  const Start& start_;
  const Problem& problem_;
  Index rank_, functions_;
  Vector lower_, upper_;
  Shape nodes_;
  Vector units_;  // each function's change that counts as an error of one
  Chebyshev interpolant_;
  std::optional<Envelope> envelope_;
  // With many missing cells the prior is most of an evaluation's cost. It varies slowly beside
  // the likelihood, so it then gets a coarser grid of its own.
  Shape prior_nodes_;
  std::optional<Chebyshev> prior_;
  double prior_error_ = 0;
  std::vector<std::unique_ptr<Density>> densities_;
};

}  // namespace krongp
