#include "krongp/chain.hpp"

#include "api/chain_state.hpp"
#include "api/model_impl.hpp"
#include "estimate/jitter.hpp"
#include "sample/chain_monitor.hpp"
#include "sample/hamiltonian.hpp"
#include "sample/imputation_sampler.hpp"

namespace krongp {

// A long warm-up where it takes under a second. A dearer model has a posterior close to normal.
constexpr double kCheapFlops = 1e7;
constexpr std::size_t kLongWarmup = 1000, kShortWarmup = 100;
// The share of the trajectories that a local step follows.
constexpr double kLocalShare = 0.25;

struct Chain::Impl {
  Impl(const Problem& given, Walker walking, MarginalMoves fitted, std::vector<Dynamics> regions)
      : problem(given.imputes() ? given.completed({}) : given),
        model(Model::Impl::wrap(given)),
        walker(std::move(walking)),
        moves(std::move(fitted)),
        draw{std::vector<double>(given.parameters->xi_size()),
             std::vector<double>(given.width() * given.mean->size()), 0, 0,
             std::vector<double>(given.observations->outputs)} {
    for (auto& density : densities) density = std::make_unique<Density>(problem);
    if (given.imputes()) imputation.emplace(given, moves.proposal);
    settled.imputes = given.imputes(), settled.complete_prior = given.complete_prior;
    settled.jitter = problem.jitter;
    settled.nugget = problem.nugget;
    settled.ceiling = walker.ceiling;
    settled.precision_rate = problem.precision_rate;
    settled.components = moves.proposal.components();
    settled.rates = problem.rates;
    if (problem.output_rates) settled.output_rates = *problem.output_rates;
    settled.regions = regions;
    if (!regions.empty()) trajectories.emplace(problem, std::move(regions));
  }

  // Once y has changed, what warm-up learnt may be far off; a local step still moves.
  void move() {
    if (imputation) {
      refresh(imputation->draw_completion(walker.current->u, walker.random));
      imputation->make(walker, *densities[0]);
      return;
    }
    const auto keep = [&](bool moved) {
      if (moved) densities[0].swap(densities[1]);
    };
    keep(trajectories ? trajectories->make(walker, *densities[1]).moved
                      : moves.make(Move::independent, walker, *densities[1]));
    if (!trajectories || walker.random.uniform() < kLocalShare)
      keep(moves.make(Move::local, walker, *densities[1]));
  }

  // The problem with the user's data.
  const Problem& observed() const { return imputation ? imputation->observed : problem; }
  // A number that another model or other data would not give.
  double fingerprint() const {
    return imputation ? std::log(observed().response->residual.squaredNorm())
                      : walker.current->log_density();
  }

  void settle() {
    settled.random = walker.random.state;
    settled.log_density = fingerprint();
    settled.u = walker.current->u;
    settled.sigma2 = draw.sigma2;
    settled.theta = draw.theta;
    settled.output_sigma2 = draw.output_sigma2;
  }

  void publish_parameters() {
    problem.parameters->split_unbounded(walker.current->u, draw.xi.data(),
                                        draw.nugget = problem.nugget);
  }

  void draw_rest() {
    coefficients.resize(problem.mean->size());
    draw.sigma2 = draw_given(problem, walker.current->at, walker.random, coefficients);
    if (!problem.outputs) problem.user_theta(coefficients.data(), draw.theta.data());
    for (Index j = 0; j < Index(draw.output_sigma2.size()); ++j) {
      draw.output_sigma2[j] =
          draw_output(problem, walker.current->at, j, walker.random, coefficients,
                      draw.theta.data() + j * problem.mean->size());
    }
    publish_parameters();
    settle();
  }

  // Evaluates the current point on the data of `changed`, or leaves everything as it was.
  void refresh(const Problem& changed) {
    densities[0]->replace_response(changed);
    walker.proposal->u = walker.current->u;
    try {
      if (!densities[0]->posterior(*walker.proposal))
        throw NumericalError("the chain's point cannot be evaluated; check y");
    } catch (...) {
      densities[0]->replace_response(problem);
      throw;
    }
    densities[1]->replace_response(changed);
    problem.response = changed.response;
    problem.outputs = changed.outputs;
    walker.current.swap(walker.proposal);
    walker.phase.has_gradient = false;
  }

  Problem problem;
  Model model;
  Walker walker;
  MarginalMoves moves;
  std::optional<HamiltonianMoves> trajectories;  // in place of the independent proposals
  // In place of both. Each step draws the missing cells afresh, so they are no part of the state.
  std::optional<ImputationMoves> imputation;
  // The first holds the current point's factorisations, and the second tries the proposals.
  std::unique_ptr<Density> densities[2];
  ChainState settled;  // as of the last whole step
  ChainMonitor monitor;
  Vector coefficients;
  Draw draw;
  std::vector<Warning> warnings, latest_warnings;
};

Chain::Chain(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Chain::Chain(Chain&&) noexcept = default;
Chain& Chain::operator=(Chain&&) noexcept = default;
Chain::~Chain() = default;

Chain::Chain(const Model& model, std::uint64_t seed, std::optional<std::size_t> warmup,
             const Control& control) {
  Session session(control);
  require(warmup.value_or(0) <= 1e12, "warmup is ", warmup.value_or(0), "; pass at most 1e12");
  // Of a chain that takes a thousand steps.
  constexpr double kEvaluations = 2000, kSolves = 5000;
  const Start& start =
      model.impl_->start(model.impl_->problem.prefers_imputing(kEvaluations, kSolves));
  const Problem& problem = start.search.settled();
  Walkers walkers(start, 1, seed, Origin::heaviest_mode);
  MarginalMoves moves{Proposal(start.modes)};
  std::vector<Dynamics> regions;
  if (problem.imputes()) {
    moves = warm_up_imputing(start, warmup, walkers).marginal;
  } else if (prefers_hamiltonian(start)) {
    regions = tune_dynamics(start, Index(warmup.value_or(hamiltonian_warmup(problem, 1))), !warmup,
                            walkers)
                  .regions;
  } else {
    const Index steps =
        Index(warmup.value_or(problem.cost() < kCheapFlops ? kLongWarmup : kShortWarmup));
    moves = warm_up(start, steps, !warmup, walkers);
  }
  walkers.all[0].tally = {};
  impl_ = std::make_unique<Impl>(problem, std::move(walkers.all[0]), moves, std::move(regions));
  impl_->warnings = start.warnings;
  impl_->draw_rest();
}

std::string Chain::save() const { return impl_->settled.write(); }

Chain Chain::resume(const Model& model, const std::string& bytes, const Control& control) {
  Session session(control);
  Problem problem = model.impl_->problem;
  ChainState state = ChainState::read(bytes, problem);
  const std::optional<Problem> on_path = state.imputes ? problem.imputing() : problem.exactly();
  require(on_path.has_value(), ChainState::kMismatch);
  problem = *on_path;
  problem.complete_prior = state.complete_prior;
  problem.jitter = state.jitter;
  if (state.nugget > 0) problem.set_nugget(state.nugget);
  problem.automatic_jitter = false;
  problem.precision_rate = state.precision_rate;
  problem.rates = state.rates;
  if (state.output_rates.size() > 0)
    problem.output_rates = std::make_shared<Vector>(state.output_rates);
  Walker walker(problem, Random(0), state.ceiling);
  walker.random.state = state.random;
  walker.current->u = state.u;
  auto impl = std::make_unique<Impl>(problem, std::move(walker),
                                     MarginalMoves{Proposal(state.components)}, state.regions);
  if (!state.y.empty()) problem = impl->observed().with_response(state.y);
  if (!state.y.empty() && state.imputes) impl->imputation->observed = problem;
  if (!state.imputes) impl->refresh(problem);
  const State& current = *impl->walker.current;
  // Another build rounds differently; where that is unbounded there is nothing to check.
  require(std::abs(impl->fingerprint() - state.log_density) <=
              1e-9 * (1 + std::abs(state.log_density)) + 10 * current.rounding.bound,
          ChainState::kMismatch);
  if (!state.y.empty()) impl->monitor.note_new_data();
  impl->draw.sigma2 = state.sigma2;
  impl->draw.theta = state.theta;
  impl->draw.output_sigma2 = state.output_sigma2;
  impl->publish_parameters();
  impl->settled = std::move(state);
  return Chain(std::move(impl));
}

void Chain::set_y(View y, const Control& control) {
  Session session(control);
  Impl& chain = *impl_;
  chain.latest_warnings.clear();
  const Problem changed = chain.observed().with_response(y);
  check_variation(changed);
  const auto warning = check_fixed_jitter(changed, Interactions(changed).defect());
  chain.settled.y.reserve(y.size);
  chain.imputation ? void(chain.imputation->observed = changed) : chain.refresh(changed);
  chain.settled.y.assign(y.data, y.data + y.size);
  chain.settle();
  chain.monitor.note_new_data();
  if (warning) chain.latest_warnings.push_back(*warning);
}

const Chain::Draw& Chain::step(std::size_t count, const Control& control) {
  Session session(control);
  Impl& chain = *impl_;
  chain.latest_warnings.clear();
  begin_stage("sampling", Index(count));
  for (std::size_t i = 0; i < count; ++i) {
    chain.move();
    chain.draw_rest();
    chain.monitor.note_step(chain.observed(), chain.walker);
    advance_stage();
  }
  if (count > 0)
    chain.latest_warnings =
        chain.monitor.report(chain.observed(), chain.moves.proposal, chain.walker);
  return chain.draw;
}

const Chain::Draw& Chain::current() const { return impl_->draw; }
const Model& Chain::model() const { return impl_->model; }
bool Chain::complete_prior() const {
  return impl_->settled.imputes || impl_->settled.complete_prior;
}
const std::vector<Warning>& Chain::warnings() const { return impl_->warnings; }
const std::vector<Warning>& Chain::latest_warnings() const { return impl_->latest_warnings; }

}  // namespace krongp
