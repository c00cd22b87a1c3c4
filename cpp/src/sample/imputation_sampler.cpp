#include "sample/imputation_sampler.hpp"

#include "evaluate/imputation.hpp"
#include "evaluate/switching.hpp"

namespace krongp {
namespace {

// Each completion moves the conditional of u, so a proposal must find it anew. This one is the
// normal that the score and the expected information at a point give, approached by a
// Crank-Nicolson step of length `step` up to one.
struct ScoringProposal {
  bool set(Density& density, const Vector& u) {
    Evaluation at(density.problem);
    Iterate point;
    point.u = from = u;
    if (!score(density, at, MarginalLikelihood::of_posterior(density.problem), point)) return false;
    root = point.curvature, newton = point.gradient;
    root.diagonal().array() += kPriorCurvature;
    if (!factor_upper(root.data(), u.size())) return false;
    solve_lower(root.data(), u.size(), newton.data()),
        solve_upper(root.data(), u.size(), newton.data());
    return newton.allFinite();
  }

  Ellipsoid at(double step) const {
    return {from + (1 - std::sqrt(1 - step * step)) * newton, root / step};
  }
  double log_density(double step, const Vector& u) const {
    const Ellipsoid shape = at(step);
    return -shape.distance(u) / 2 - shape.log_volume();
  }

  Vector from, newton;
  Matrix root;
};

Matrix fills_of(const Problem& completed, const Shape& cells) {
  Matrix fills(completed.width(), Index(cells.size()));
  for (Index j = 0; j < fills.rows(); ++j) {
    const double* values = completed.outputs ? &completed.outputs->residuals(j, 0)
                                             : completed.response->residual.data();
    for (Index c = 0; c < fills.cols(); ++c) fills(j, c) = values[cells[c]];
  }
  return fills;
}

bool sweep(const ImputationMoves& moves, Walker& walker, Density& density) {
  moves.redraw(walker, density);
  return moves.make(walker, density);
}

}  // namespace

ImputationMoves::ImputationMoves(const Problem& given, Proposal proposal)
    : observed(preconditioned(given, proposal.components()[0].shape.centre)),
      marginal{std::move(proposal)} {}

Problem ImputationMoves::draw_completion(const Vector& u, Random& random) const {
  const Imputation imputation(observed, u);
  const auto likelihood = MarginalLikelihood::of_posterior(observed);
  Matrix fills = imputation.means;
  for (Index j = 0; j < fills.rows(); ++j) {
    const double squares = observed.outputs ? likelihood.squares(imputation.squares[j], j)
                                            : likelihood.squares(imputation.squares[j]);
    const double sigma = std::sqrt(draw_variance(squares, likelihood.freedom, random));
    if (sigma > 0) fills.row(j) += sigma * imputation.error(random).transpose();
  }
  return observed.completed(fills);
}

void ImputationMoves::redraw(Walker& walker, Density& density) const {
  const Evaluation& at = walker.current->at;
  const Problem problem = quickest_at(observed, walker.current->u);
  const Covariance covariance(problem, walker.current->u.data(), Detail::values);
  if (!covariance.valid)
    throw NumericalError(
        "the chain reached a point where its missing cells cannot be drawn; add jitter or a "
        "nugget");
  const IteratedHoles holes(covariance);
  const auto likelihood = MarginalLikelihood::of_posterior(density.problem);
  const Outputs* outputs = problem.outputs.get();
  Vector theta(problem.mean->size());
  for (Index j = 0; j < problem.width(); ++j) {
    if (outputs && !outputs->varies(j)) continue;
    const double sigma2 =
        draw_variance(outputs ? likelihood.squares(at.output_s2[j], j) : likelihood.squares(at.s2),
                      likelihood.freedom, walker.random);
    draw_theta(at, sigma2, walker.random, theta, outputs ? j : -1);
    Vector values =
        outputs ? Vector(outputs->residuals.row(j).transpose()) : problem.response->residual;
    values(problem.missing->cells) = walker.fills.row(j).transpose();
    problem.mean->subtract(theta, values);
    Vector whitened = covariance.whiten(values) -
                      std::sqrt(sigma2) * standard_normals(values.size(), walker.random);
    walker.fills.row(j) -= holes.remove(whitened, IteratedHoles::kForDraws).transpose();
  }
  density.replace_response(observed.completed(walker.fills));
  if (!density.posterior(*walker.current))
    throw NumericalError(
        "the grid cannot be evaluated once its missing cells are drawn; add a nugget or use a "
        "rougher kernel");
}

bool ImputationMoves::make(Walker& walker, Density& density) const {
  // A round costs about the first number of evaluations. Together the rounds cost less than the
  // solve.
  constexpr double kRoundCost = 8, kFewestRounds = 2, kMostRounds = 6;
  const Index rounds = Index(std::clamp(
      observed.solve_cost() * double(observed.width()) / (kRoundCost * density.problem.cost()),
      kFewestRounds, kMostRounds));
  bool moved = false;
  ScoringProposal here, there;
  bool known = here.set(density, walker.current->u);
  for (Index round = 0; round < rounds && known; ++round) {
    // Half of the steps are whole. The others serve where the expected information is not the
    // curvature.
    const double step = std::min(1.0, 2 * walker.random.uniform());
    const Ellipsoid shape = here.at(step);
    shape.jump(shape.centre, 1, walker.random, walker.proposal->u);
    const bool accepted = walker.consider(density, [&] {
      const State &from = *walker.current, &to = *walker.proposal;
      if (!there.set(density, to.u)) return -double(INFINITY);
      return to.log_density() - from.log_density() + there.log_density(step, from.u) -
             here.log_density(step, to.u);
    });
    if (accepted) std::swap(here, there), moved = true;
  }
  for (Index round = 0; round < rounds; round += 2)
    moved |= marginal.make(Move::either, walker, density);
  return moved;
}

ImputationMoves warm_up_imputing(const Start& start, std::optional<std::size_t> steps,
                                 Walkers& walkers) {
  // A chain forgets in about as many sweeps as there are cells to each observed one.
  constexpr double kForgettings = 50, kMostSweeps = 1000;
  const Problem& observed = *start.search.observed;
  const double memory =
      double(observed.design->size) / double(observed.design->size - observed.missing->size());
  const Index sweeps =
      Index(steps.value_or(std::size_t(std::min(kMostSweeps, kForgettings * memory))));
  std::vector<Mode> modes = start.modes;
  for (Mode& mode : modes) mode.shape.root /= std::sqrt(memory);
  ImputationMoves moves(observed, Proposal(modes));
  std::vector<std::vector<Visit>> visits(walkers.all.size());
  begin_stage("warming up", Index(walkers.all.size()) * sweeps);
  walkers.run(sweeps, [&](Index chain, Walker& walker, Density& density) {
    walker.fills = fills_of(start.search.problem, observed.missing->cells);
    walkers.repeat(sweeps, [&](Index step) {
      sweep(moves, walker, density);
      if (3 * step >= sweeps) visits[chain].push_back({walker.current->u, 1});
    });
    walker.tally.proposed = walker.tally.accepted = 0;
  });
  for (std::size_t chain = 1; chain < visits.size(); ++chain)
    visits[0].insert(visits[0].end(), visits[chain].begin(), visits[chain].end());
  return visits[0].empty()
             ? moves
             : ImputationMoves(observed, moves.marginal.proposal.refitted(visits[0], false));
}

void sample_imputing(const Start& start, const SampleOptions& options, Draws& draws) {
  Walkers walkers(start, draws.chains, options.seed, Origin::every_mode);
  const ImputationMoves moves = warm_up_imputing(start, options.warmup, walkers);
  walkers.sample(draws,
                 [&](Walker& walker, Density& density) { return sweep(moves, walker, density); });
}

}  // namespace krongp
