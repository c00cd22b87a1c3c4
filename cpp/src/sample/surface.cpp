#include "sample/surface.hpp"

#include <atomic>
#include <numeric>
#include <utility>

#include "estimate/filled_grid.hpp"
#include "linalg/symmetric.hpp"
#include "sample/sparse_grid.hpp"
#include "support/session.hpp"

namespace krongp {
namespace {

// Limits on the rounds of refining and widening, and on the coefficients: 160 MB of them.
constexpr int kMaxRounds = 10;
constexpr double kMaxValues = 2e7;
// With fewer of its proposals kept than this, a draw costs more than one from a chain.
constexpr double kLeastAcceptance = 0.003;
// Of an evaluation's cost, roughly, where many cells are missing.
constexpr double kLikelihoodShare = 0.2;
// Where nodes share no work and each takes more flops than this, only some are evaluated: until the
// terms fall below the second number, which shrinks by the third whenever a check fails.
constexpr double kDearNode = 1e7, kLeastTerm = Surface::kMaxError / 3, kTermShrink = 10;
// A sparse table whose error is below the first number first keeps its nodes, and shrinks by the
// second.
constexpr double kNearMiss = 5 * Surface::kMaxError, kSlightShrink = 4;
// Cells and levels from which one evaluation keeps the threads busy.
constexpr Index kLargeGrid = 200000, kLargeFactor = 1000;

double size_of(const Shape& nodes) {
  return std::accumulate(nodes.begin(), nodes.end(), 1.0,
                         [](double a, Index b) { return a * double(b); });
}

}  // namespace

Surface::Surface(const Start& start, const Mode& mode)
    : start_(start),
      problem_(start.search.problem),
      modes_{&mode},
      rank_(problem_.parameters->size()),
      densities_(worker_count()) {
  const Index q = problem_.mean->size();
  functions_ = problem_.outputs ? 1 : kTheta + q + q * (q + 1) / 2;
  if (rank_ > 1 && grid_node_share(problem_) == 1 && problem_.cost() > kDearNode)
    least_term_ = kLeastTerm;
  axes_.setIdentity(rank_, rank_);
  if (least_term_ > 0 && start.modes.size() == 1) eigen_decompose(axes_ = mode.shape.covariance());
  if (least_term_ > 0 && !problem_.outputs && repays_filling(problem_))
    filled_ = filled_grid(problem_, mode.u);
  choose_box(mode);
}

void Surface::build(double draws, double& budget) {
  choose_nodes();
  double errors[2] = {INFINITY, INFINITY};  // of the last two rounds that failed
  bool retried = false;
  known_.clear();
  for (int round = 0; declined.empty(); ++round) {
    const double count = size_of(nodes_);
    double equivalent = prior_nodes_.empty()
                            ? count * grid_node_share(problem_)
                            : count * kLikelihoodShare + (prior_ ? 0 : size_of(prior_nodes_));
    if (least_term_ > 0) equivalent /= double(rank_);
    if (known_.empty()) budget -= equivalent * problem_.cost();
    if (round == kMaxRounds || count * double(functions_) > kMaxValues ||
        budget < 4 * draws * count * double(functions_ + 2)) {
      declined = std::isnan(error)
                     ? "it would take too many nodes"
                     : "its error is " + rounded(error) + ", and more nodes would cost too much";
    } else if (!interpolate()) {
      declined = "the posterior reaches where it is zero or cannot be evaluated";
    } else if (!(envelope_->acceptance > kLeastAcceptance)) {
      declined = "the posterior fills too little of its box";
    } else if (!check()) {
      if (least_term_ > 0 && error < kNearMiss && prior_error_ < kMaxError / 5 &&
          !std::exchange(retried, true)) {
        least_term_ /= kSlightShrink;
        continue;
      }
      known_.clear();
      const bool stalled = error > errors[0] / 2;
      least_term_ /= kTermShrink;
      errors[0] = std::exchange(errors[1], error);
      if (stalled || !refine())
        declined = "its error stays at " + rounded(error) +
                   ", as the posterior has kinks or rounding noise";
    } else if (widen_box()) {
      known_.clear();
    } else {
      break;
    }
  }
  for (auto& [part, density] : densities_) density.reset();
}

void Surface::evaluate_many(Index count, Index each, Part part, const Task& task) {
  // A large model's threads share one evaluation, which keeps memory at one evaluator's.
  const Design& design = *problem_.design;
  bool large = design.size > kLargeGrid;
  for (Index k = 0; k < design.rank(); ++k) {
    large |= design.shape[k] > kLargeFactor &&
             (!design.solvers[k]->structured() ||
              (problem_.course(modes_[0]->u.data()) != Problem::Course::go_on &&
               !problem_.tries_cosines(modes_[0]->u.data())));
  }
  if (part == Part::correction ||
      (part == Part::approximate && !problem_.with_approximate_prior().approximate_prior))
    part = Part::exact;
  const bool worthwhile = !large && double(count * each) * problem_.cost() > 10 * kParallelFlops;
  parallel_for(count, worthwhile, [&](Index i, int worker) {
    auto& [made_for, density] = densities_[worker];
    if (!density || made_for != part) {
      density.reset(), made_for = part;
      density =
          std::make_unique<Density>(part == Part::filled        ? *filled_
                                    : part == Part::approximate ? problem_.with_approximate_prior()
                                                                : problem_,
                                    Points::grids);
    }
    State state(problem_);
    task(i, *density, state);
  });
  evaluations += count * each;
}

void Surface::locate(const double* x, Vector& u) const {
  u.setZero();
  for (Index k = 0; k < rank_; ++k)
    add_scaled(lower_[k] + (x[k] + 1) / 2 * (upper_[k] - lower_[k]), axes_.row(k).data(), u.data(),
               rank_);
}

double Surface::approximate_prior(const Vector& u) const {
  State state(problem_);
  state.u = u;
  return Density(problem_.with_approximate_prior()).prior(state) ? state.log_prior : NAN;
}

bool Surface::exact(Density& density, State& state, double* functions) const {
  if (!density.posterior(state) || !(state.rounding.typical <= start_.ceiling) ||
      std::isinf(state.log_prior)) {
    return false;
  }
  *functions++ = state.log_density() - modes_[0]->peak;
  if (problem_.outputs) return true;
  const Evaluation& at = state.at;
  *functions++ = std::log(MarginalLikelihood::of_posterior(problem_).squares(at.s2));
  for (double value : at.theta) *functions++ = value;
  for (Index i = 0; i < at.root.rows(); ++i) {
    *functions++ = std::log(at.root(i, i));
    for (Index j = i + 1; j < at.root.rows(); ++j) *functions++ = at.root(i, j) / at.root(i, i);
  }
  return true;
}

bool Surface::evaluate_node(const Shape& nodes, Index at, Part part, Density& density, State& state,
                            double* functions) const {
  double x[kMaxParameters];
  for (Index k = rank_ - 1; k >= 0; at /= nodes[k--])
    x[k] = Chebyshev::node(at % nodes[k], nodes[k]);
  locate(x, state.u);
  advance_stage();
  if (!exact(density, state, functions)) return false;
  if (part == Part::correction) *functions = state.log_prior - approximate_prior(state.u);
  return std::isfinite(*functions);
}

bool Surface::tabulate(const Shape& nodes, Part part, Matrix& values) {
  const AxisView last(nodes, rank_ - 1);
  const Index each = rank_ > 1 ? last.size : 1, total = last.outer * last.size;
  std::atomic<bool> complete{true};
  begin_stage(part == Part::correction ? "tabulating the prior" : "building the surface",
              least_term_ > 0 ? 0 : total);
  if (least_term_ > 0) return values.resize(functions_, total), tabulate_some(nodes, part, values);
  Matrix rows(total, functions_);
  evaluate_many(total / each, each, part, [&](Index line, Density& density, State& state) {
    density.evaluator->expect_grid(nodes);
    for (Index at = line * each; at < (line + 1) * each && complete; ++at) {
      if (!evaluate_node(nodes, at, part, density, state, &rows(at, 0))) complete = false;
    }
  });
  values = rows.transpose();
  return complete;
}

bool Surface::tabulate_some(const Shape& nodes, Part part, Matrix& values) {
  const bool split = filled_ && part != Part::correction;
  const auto of_filled = [&](const Shape& positions, Matrix& found) {
    return values_at(nodes, Part::filled, positions, found);
  };
  const auto of_rest = [&](const Shape& positions, Matrix& found) {
    Matrix base;
    if (!values_at(nodes, part, positions, found) || (split && !of_filled(positions, base)))
      return false;
    if (split) found -= base;
    return true;
  };
  Matrix base = values;
  if ((split && !tabulate_sparsely(nodes, least_term_, of_filled, base)) ||
      !tabulate_sparsely(nodes, least_term_, of_rest, values))
    return false;
  if (split) values += base;
  return true;
}

bool Surface::values_at(const Shape& nodes, Part part, const Shape& positions, Matrix& found) {
  std::vector<std::pair<Index, double*>> fresh;
  for (Index position : positions) {
    const auto [entry, added] = known_.try_emplace({part, position}, functions_);
    if (added) fresh.emplace_back(position, entry->second.data());
  }
  std::atomic<bool> complete{true};
  evaluate_many(Index(fresh.size()), 1, part, [&](Index i, Density& density, State& state) {
    if (complete && !evaluate_node(nodes, fresh[i].first, part, density, state, fresh[i].second))
      complete = false;
  });
  found.resize(functions_, Index(positions.size()));
  for (Index i = 0; complete && i < found.cols(); ++i) found.col(i) = known_[{part, positions[i]}];
  return complete;
}

bool Surface::interpolate() {
  Matrix values;
  if (!prior_nodes_.empty() && !prior_) {
    if (!tabulate(prior_nodes_, Part::correction, values)) return false;
    prior_.emplace(prior_nodes_, values.topRows(1));
  }
  if (!tabulate(nodes_, prior_ ? Part::approximate : Part::exact, values)) return false;
  if (prior_) values.row(0) += prior_->at_nodes(0, nodes_).transpose();
  interpolant_ = Chebyshev(nodes_, values);
  envelope_.emplace(interpolant_, rank_);
  return true;
}

double Surface::log_mass() const {
  return modes_[0]->peak + envelope_->log_mass + ((upper_ - lower_) / 2).array().log().sum();
}

Surface::Point::Point(const Surface& surface)
    : u(surface.rank_), functions(surface.functions_), at(surface.problem_) {}

void Surface::draw(Random& random, Point& point) const {
  double x[kMaxParameters];
  Evaluation& at = point.at;
  point.log_density = modes_[0]->peak + envelope_->draw(interpolant_, random, x, point.excess);
  locate(x, point.u);
  if (problem_.outputs) return;
  interpolant_.evaluate(x, 1, functions_, point.functions.data());
  at.s2 = std::exp(point.functions[kLogSquares]) - 2 * problem_.precision_rate;
  const double* value = point.functions.data() + kTheta;
  for (double& coefficient : at.theta) coefficient = *value++;
  for (Index i = 0; i < at.root.rows(); ++i) {
    at.root(i, i) = std::exp(*value++);
    for (Index j = i + 1; j < at.root.rows(); ++j) at.root(i, j) = *value++ * at.root(i, i);
  }
}

}  // namespace krongp
