#include "sample/surface.hpp"

#include <atomic>
#include <numeric>
#include <utility>

#include "sample/marginal.hpp"

namespace krongp {
namespace {

// The box reaches to where the log density has fallen this far: 5.7 sd for a normal.
constexpr double kFall = 16;

// The functions, in order, are the log density, log(S^2 + 2 rate), theta's estimate, and the
// upper triangle of its root: each row's log diagonal, then the rest over that diagonal.
constexpr Index kLogSquares = 1, kTheta = 2;

// The log density is nearer a quadratic the narrower the box.
Index nodes_for(double width) {
  return std::min<Index>(Chebyshev::kMaxNodes, Index(4.8 + 3.2 * std::sqrt(width) + 1.2 * width));
}

double size_of(const Shape& nodes) {
  return std::accumulate(nodes.begin(), nodes.end(), 1.0,
                         [](double a, Index b) { return a * double(b); });
}

}  // namespace

Surface::Surface(const Start& start, double draws, double budget)
    : start_(start),
      problem_(start.located.problem),
      rank_(problem_.parameters()),
      densities_(worker_count()) {
  const Index q = problem_.mean->size();
  functions_ = kTheta + q + q * (q + 1) / 2;
  declined = choose_box();
  double errors[2] = {INFINITY, INFINITY};  // of the last two rounds that failed
  for (int round = 0; declined.empty(); ++round) {
    const double count = size_of(nodes_);
    const double equivalent = prior_nodes_.empty()
                                  ? count * grid_node_share(problem_)
                                  : count / 5 + (prior_ ? 0 : size_of(prior_nodes_));
    budget -= equivalent * problem_.cost();
    if (round == 10 || count * double(functions_) > 2e7 ||
        budget < 4 * draws * count * double(functions_ + 2)) {
      declined = std::isnan(error)
                     ? "it would take too many nodes"
                     : "its error is " + rounded(error) + ", and more nodes would cost too much";
    } else if (!interpolate()) {
      declined = "the posterior reaches where it is zero or cannot be evaluated";
    } else if (!(envelope_->acceptance > 0.003)) {
      declined = "the posterior fills too little of its box";
    } else if (!check()) {
      const bool stalled = error > errors[0] / 2;
      errors[0] = std::exchange(errors[1], error);
      if (stalled || !refine())
        declined = "its error stays at " + rounded(error) +
                   ", as the posterior has kinks or rounding noise";
    } else if (!widen_box()) {
      break;
    }
  }
  densities_.clear();
}

template <class Task>
void Surface::evaluate_many(Index count, Index each, const Task& task) {
  // A large model's threads share one evaluation, which keeps memory at one evaluator's.
  const bool large =
      problem_.design->size > 200000 ||
      *std::max_element(problem_.design->shape.begin(), problem_.design->shape.end()) > 1000;
  const bool worthwhile = !large && double(count * each) * problem_.cost() > 10 * kParallelFlops;
  parallel_for(count, worthwhile, [&](Index i, int worker) {
    if (!densities_[worker]) densities_[worker] = std::make_unique<Density>(problem_);
    State state(problem_);
    task(i, *densities_[worker], state);
  });
  evaluations += count * each;
}

std::string Surface::choose_box() {
  const Vector& centre = start_.shape.centre;
  const Matrix covariance = start_.shape.covariance();
  const Vector sd = covariance.diagonal().cwiseSqrt();
  Matrix reach = Matrix::Constant(rank_, 2, 6);  // in sd, below and above
  if (sd.maxCoeff() > 0.04) {
    // Follow the ridge of each parameter until the density has fallen far enough.
    std::atomic<Index> probes{0};
    evaluate_many(2 * rank_, 0, [&](Index side, Density& density, State& state) {
      const Index k = side / 2;
      const Vector ridge = covariance.col(k) / sd[k] * (side % 2 ? 1 : -1);
      double near = 0, far = INFINITY, t = 5.7;
      for (int step = 0; step < 12; ++step, ++probes) {
        checkpoint();
        state.u = centre + t * ridge;
        const bool good = admissible(density, state, start_.ceiling);
        const double fall = good ? start_.peak - state.log_density() : INFINITY;
        if (fall > kFall && fall < kFall + 3) break;
        (fall > kFall ? far : near) = t;
        const double guess = t * std::min(2.0, std::pow((kFall + 1.5) / std::max(fall, 1.0), 0.6));
        t = guess > near && guess < far ? guess : (near + far) / 2;
      }
      reach(k, side % 2) = t;
    });
    evaluations += probes;
  }
  lower_ = centre - reach.col(0).cwiseProduct(sd);
  upper_ = centre + reach.col(1).cwiseProduct(sd);
  for (Index k = 0; k < rank_; ++k) nodes_.push_back(nodes_for(upper_[k] - lower_[k]));
  if (problem_.missing->size() > 50 && information_for(problem_.prior) != Information::none &&
      sd.maxCoeff() < 0.3) {
    for (Index count : nodes_) prior_nodes_.push_back((count + 3) / 2);
  }
  for (const Summit& other : start_.located.summits) {
    const bool inside =
        (other.u.array() > lower_.array()).all() && (other.u.array() < upper_.array()).all();
    if (!inside && other.value > start_.located.summits[0].value - kFall)
      return "the posterior has separate modes";
  }
  return "";
}

void Surface::locate(const double* x, Vector& u) const {
  for (Index k = 0; k < rank_; ++k) u[k] = lower_[k] + (x[k] + 1) / 2 * (upper_[k] - lower_[k]);
}

bool Surface::exact(Density& density, State& state, Part part, double* functions) const {
  if (!density.evaluate(state, part != Part::likelihood, part != Part::prior) ||
      !(state.rounding <= start_.ceiling) || std::isinf(state.log_prior)) {
    return false;
  }
  *functions++ = state.log_density() - (part == Part::prior ? 0 : start_.peak);
  if (part == Part::prior) return true;
  const Evaluation& at = state.at;
  *functions++ = std::log(at.s2 + 2 * problem_.precision_rate);
  for (double value : at.theta) *functions++ = value;
  for (Index i = 0; i < at.root.rows(); ++i) {
    *functions++ = std::log(at.root(i, i));
    for (Index j = i + 1; j < at.root.rows(); ++j) *functions++ = at.root(i, j) / at.root(i, i);
  }
  return true;
}

bool Surface::tabulate(const Shape& nodes, Part part, Matrix& values) {
  const AxisView last(nodes, rank_ - 1);
  const Index each = rank_ > 1 ? last.size : 1, total = last.outer * last.size;
  values.resize(total, part == Part::prior ? 1 : functions_);
  std::atomic<bool> complete{true};
  begin_stage(part == Part::prior ? "tabulating the prior" : "building the surface", total);
  evaluate_many(total / each, each, [&](Index line, Density& density, State& state) {
    density.evaluator->expect_grid(nodes);
    for (Index at = line * each; at < (line + 1) * each && complete; ++at) {
      double x[kMaxParameters];
      for (Index k = rank_ - 1, rest = at; k >= 0; rest /= nodes[k--])
        x[k] = Chebyshev::node(rest % nodes[k], nodes[k]);
      locate(x, state.u);
      if (!exact(density, state, part, &values(at, 0))) complete = false;
      advance_stage();
    }
  });
  values.transposeInPlace();
  return complete;
}

bool Surface::interpolate() {
  Matrix values;
  if (!prior_nodes_.empty() && !prior_) {
    if (!tabulate(prior_nodes_, Part::prior, values)) return false;
    prior_.emplace(prior_nodes_, values);
  }
  if (!tabulate(nodes_, prior_ ? Part::likelihood : Part::both, values)) return false;
  if (prior_) values.row(0) += prior_->at_nodes(0, nodes_).transpose();
  interpolant_ = Chebyshev(nodes_, values);
  envelope_.emplace(interpolant_, rank_);
  return true;
}

bool Surface::check() {
  const Index count = std::clamp<Index>(Index(3e7 / problem_.cost()), 4 * rank_, 32 * rank_);
  const Index q = problem_.mean->size();
  // Half the points are draws, and half are draws moved twice as far from the centre.
  Matrix points(count, rank_);
  Random random(0, evaluations);
  const Vector centre =
      2 * (start_.shape.centre - lower_).cwiseQuotient(upper_ - lower_).array() - 1;
  for (Index i = 0; i < count; ++i) {
    double excess = 0;
    envelope_->draw(interpolant_, random, &points(i, 0), excess);
    if (i % 2)
      points.row(i) = (2 * points.row(i) - centre.transpose()).cwiseMax(-0.98).cwiseMin(0.98);
  }
  Matrix gaps(count, functions_), units(count, functions_);
  Vector prior_gaps = Vector::Zero(count);
  begin_stage("checking the surface", count);
  evaluate_many(count, 1, [&](Index i, Density& density, State& state) {
    Vector truth(functions_), estimate(functions_);
    locate(&points(i, 0), state.u);
    if (!exact(density, state, Part::both, truth.data())) {
      gaps.row(i).setConstant(INFINITY);
      units.row(i).setOnes();
      return;
    }
    interpolant_.evaluate(&points(i, 0), 0, functions_, estimate.data());
    if (prior_) {
      prior_->evaluate(&points(i, 0), 0, 1, &prior_gaps[i]);
      prior_gaps[i] -= state.log_prior;
    }
    const Evaluation& at = state.at;
    const double freedom = posterior_freedom(problem_), sigma = std::sqrt(at.s2 / freedom);
    const Vector spread = invert_upper(at.root).rowwise().norm();
    double* unit = &units(i, 0);
    *unit++ = 1;
    *unit++ = std::sqrt(2 / freedom);
    for (Index j = 0; j < q; ++j) *unit++ = sigma * spread[j];
    for (Index a = 0; a < q; ++a) {
      *unit++ = 1;
      for (Index b = a + 1; b < q; ++b) *unit++ = 1 / (at.root(a, a) * spread[b]);
    }
    gaps.row(i) = (truth - estimate).cwiseAbs().transpose().cwiseQuotient(units.row(i));
    advance_stage();
  });
  units_ = units.colwise().mean();
  error = gaps.maxCoeff();
  prior_error_ = prior_gaps.cwiseAbs().maxCoeff();
  return error <= kMaxError / 2;  // A margin for the points that were not tried.
}

bool Surface::refine() {
  // Each axis's last coefficients tell its share of the error, and how fast that falls.
  Vector tails(rank_), rates(rank_);
  for (Index k = 0; k < rank_; ++k) {
    Vector sizes = Vector::Zero(nodes_[k]);
    for (Index f = 0; f < functions_; ++f)
      sizes = sizes.cwiseMax(interpolant_.spectrum(f, k) / units_[f]);
    const Index back = std::max<Index>(2, nodes_[k] / 3);
    tails[k] = std::max(sizes[nodes_[k] - 1], sizes[nodes_[k] - 2] / 4) + 1e-300;
    rates[k] = std::log(sizes.tail(back + 1).maxCoeff() / tails[k]) / double(back);
  }
  if (!std::isfinite(error)) return false;
  bool changed = prior_error_ > kMaxError / 5;
  if (changed) {
    prior_.reset();
    for (Index& count : prior_nodes_) count = std::min(Chebyshev::kMaxNodes, count + 1 + count / 4);
    if (prior_error_ > error / 2) return true;
  }
  for (Index k = 0; k < rank_; ++k) {
    const double excess = std::log(error * tails[k] / tails.maxCoeff() / (kMaxError / 10));
    if (excess <= 0) continue;
    const double more = std::min(double(nodes_[k]), 1.2 * excess / std::max(rates[k], 0.01) + 1);
    const Index wanted = std::min(Chebyshev::kMaxNodes, nodes_[k] + Index(more));
    if (wanted == nodes_[k] && tails[k] == tails.maxCoeff()) return false;
    changed |= wanted > nodes_[k];
    nodes_[k] = wanted;
  }
  return changed;
}

bool Surface::widen_box() {
  outside = 0;
  for (Index side = 0; side < 2 * rank_; ++side)
    outside += envelope_->tail(side / 2, side % 2).mass;
  if (outside <= kMaxOutside) return false;
  prior_.reset();
  const Vector before = upper_ - lower_;
  const double share = kMaxOutside / double(8 * rank_);
  for (Index side = 0; side < 2 * rank_; ++side) {
    const Index k = side / 2;
    const auto [mass, rate] = envelope_->tail(k, side % 2);
    if (mass <= 2 * share) continue;
    const double more =
        (rate > 0 ? std::min(1.0, std::log(mass / share) / rate) : 1) * before[k] / 2;
    side % 2 ? upper_[k] += more : lower_[k] -= more;
  }
  for (Index k = 0; k < rank_; ++k) {
    const double growth = std::pow((upper_[k] - lower_[k]) / before[k], 0.7);
    nodes_[k] = std::min(Chebyshev::kMaxNodes, Index(std::ceil(double(nodes_[k]) * growth)));
  }
  return true;
}

void Surface::sample(std::uint64_t seed, Draws& draws) {
  constexpr Index kBatch = 64;
  std::vector<double> excess(draws.chains);
  begin_stage("sampling", draws.chains * draws.length);
  parallel_for(draws.chains, draws.length > 200, [&](Index chain, int) {
    Random random(seed, chain);
    Evaluation at(problem_);
    Vector functions(functions_), u(rank_), theta(at.theta.size());
    double worst = 0;
    for (Index draw = 0; draw < draws.length; ++draw) {
      double x[kMaxParameters];
      const double log_density = start_.peak + envelope_->draw(interpolant_, random, x, worst);
      interpolant_.evaluate(x, 1, functions_, functions.data());
      at.s2 = std::exp(functions[kLogSquares]) - 2 * problem_.precision_rate;
      const double* value = functions.data() + kTheta;
      for (double& coefficient : at.theta) coefficient = *value++;
      for (Index i = 0; i < theta.size(); ++i) {
        at.root(i, i) = std::exp(*value++);
        for (Index j = i + 1; j < theta.size(); ++j) at.root(i, j) = *value++ * at.root(i, i);
      }
      locate(x, u);
      const double sigma2 = draw_given(problem_, at, random, theta);
      draws.record(chain, draw, u, log_density, sigma2, theta, true);
      if (draw % kBatch == 0) advance_stage(std::min(kBatch, draws.length - draw));
    }
    excess[chain] = worst;
    draws.tallies[chain] = {draws.length, draws.length, chain == 0 ? evaluations : 0};
  });
  error = std::max(error, *std::max_element(excess.begin(), excess.end()));
}

}  // namespace krongp
