#include "krongp/chain.hpp"

#include "api/chain_state.hpp"
#include "api/model_impl.hpp"
#include "estimate/jitter.hpp"
#include "sample/chain_monitor.hpp"
#include "sample/hamiltonian.hpp"
#include "sample/marginal.hpp"

namespace krongp {

// A long warm-up where it takes under a second. A dearer model has a posterior close to normal.
constexpr double kCheapFlops = 1e7;
constexpr std::size_t kLongWarmup = 1000, kShortWarmup = 100;
// The share of the trajectories that a local step follows.
constexpr double kLocalShare = 0.25;

struct Chain::Impl {
  Impl(const Problem& given, Walker walking, MarginalMoves fitted, std::vector<Dynamics> regions)
      : problem(given),
        model(Model::Impl::wrap(given)),
        walker(std::move(walking)),
        moves(std::move(fitted)),
        draw{std::vector<double>(given.parameters->xi_size()),
             std::vector<double>(given.width() * given.mean->size()), 0, 0,
             std::vector<double>(given.observations->outputs)} {
    for (auto& density : densities) density = std::make_unique<Density>(problem);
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
    const auto keep = [&](bool moved) {
      if (moved) densities[0].swap(densities[1]);
    };
    keep(trajectories ? trajectories->make(walker, *densities[1]).moved
                      : moves.make(Move::independent, walker, *densities[1]));
    if (!trajectories || walker.random.uniform() < kLocalShare)
      keep(moves.make(Move::local, walker, *densities[1]));
  }

  void settle() {
    settled.random = walker.random.state;
    settled.log_density = walker.current->log_density();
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
  const Start& start = model.impl_->start();
  const Problem& problem = start.search.problem;
  Walkers walkers(start, 1, seed, Origin::heaviest_mode);
  MarginalMoves moves{Proposal(start.modes)};
  std::vector<Dynamics> regions;
  if (prefers_hamiltonian(start)) {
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
  impl->refresh(state.y.empty() ? problem : problem.with_response(state.y));
  const State& current = *impl->walker.current;
  // Another build rounds differently; where that is unbounded there is nothing to check.
  require(std::abs(current.log_density() - state.log_density) <=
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
  const Problem changed = chain.problem.with_response(y);
  check_variation(changed);
  const auto warning = check_fixed_jitter(changed, Interactions(changed).defect());
  chain.settled.y.reserve(y.size);
  chain.refresh(changed);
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
    chain.monitor.note_step(chain.walker);
    advance_stage();
  }
  if (count > 0)
    chain.latest_warnings = chain.monitor.report(chain.problem, chain.moves.proposal, chain.walker);
  return chain.draw;
}

const Chain::Draw& Chain::current() const { return impl_->draw; }
const Model& Chain::model() const { return impl_->model; }
const std::vector<Warning>& Chain::warnings() const { return impl_->warnings; }
const std::vector<Warning>& Chain::latest_warnings() const { return impl_->latest_warnings; }

}  // namespace krongp
