// Surface: how accurate the interpolant is, and where it needs more nodes.
#include "sample/surface.hpp"
#include "support/session.hpp"

namespace krongp {

namespace {

// For each function after the log density, the change that moves a conditional by its own sd.
void conditional_units(const Problem& problem, const Evaluation& at, double* unit) {
  const Index q = problem.mean->size();
  const double freedom = posterior_freedom(problem), sigma = std::sqrt(at.s2 / freedom);
  const Vector sd = invert_upper(at.root).rowwise().norm();
  *unit++ = std::sqrt(2 / freedom);
  for (Index j = 0; j < q; ++j) *unit++ = sigma * sd[j];
  for (Index a = 0; a < q; ++a) {
    *unit++ = 1;
    for (Index b = a + 1; b < q; ++b) *unit++ = 1 / (at.root(a, a) * sd[b]);
  }
}

}  // namespace

bool Surface::check() {
  // A millisecond of checking; and points stay off the faces, where the nodes make the fit exact.
  constexpr double kCheckFlops = 3e7, kInside = 0.98;
  const Index count =
      std::clamp<Index>(Index(kCheckFlops / problem_.cost()), 4 * rank_, 32 * rank_) +
      Index(modes_.size()) - 1;
  // Half the points are draws, and half are draws moved twice as far from the centre.
  Matrix points(count, rank_);
  Random random(0, evaluations);
  const auto place = [&](const Vector& u) -> Vector {
    return 2 * (Vector(product(axes_, u)) - lower_).cwiseQuotient(upper_ - lower_).array() - 1;
  };
  const Vector centre = place(modes_[0]->shape.centre);
  for (Index i = 0; i < count; ++i) {
    double excess = 0;
    envelope_->draw(interpolant_, random, &points(i, 0), excess);
    if (i % 2)
      points.row(i) = (2 * points.row(i) - centre.transpose()).cwiseMax(-kInside).cwiseMin(kInside);
  }
  // A narrow mode could lie unseen between the nodes.
  for (Index i = 1; i < Index(modes_.size()); ++i)
    points.row(count - i) = place(modes_[i]->u).transpose();
  Matrix gaps(count, functions_), units(count, functions_);
  Vector prior_gaps = Vector::Zero(count);
  begin_stage("checking the surface", count);
  evaluate_many(count, 1, Part::exact, [&](Index i, Density& density, State& state) {
    Vector truth(functions_), estimate(functions_);
    locate(&points(i, 0), state.u);
    if (!exact(density, state, truth.data())) {
      gaps.row(i).setConstant(INFINITY);
      units.row(i).setOnes();
      return;
    }
    interpolant_.evaluate(&points(i, 0), 0, functions_, estimate.data());
    if (prior_) {
      prior_->evaluate(&points(i, 0), 0, 1, &prior_gaps[i]);
      prior_gaps[i] -= state.log_prior - approximate_prior(state.u);
    }
    double* unit = &units(i, 0);
    *unit++ = 1;
    if (!problem_.outputs) conditional_units(problem_, state.at, unit);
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
  // A margin on the nodes that the rate asks for, and a floor on that rate, which may be noise.
  constexpr double kMargin = 1.2, kSlowest = 0.01;
  for (Index k = 0; k < rank_; ++k) {
    const double excess = std::log(error * tails[k] / tails.maxCoeff() / (kMaxError / 10));
    if (excess <= 0) continue;
    const double more =
        std::min(double(nodes_[k]), kMargin * excess / std::max(rates[k], kSlowest) + 1);
    const Index wanted = std::min(Chebyshev::kMaxNodes, nodes_[k] + Index(more));
    if (wanted == nodes_[k] && tails[k] == tails.maxCoeff()) return false;
    changed |= wanted > nodes_[k];
    nodes_[k] = wanted;
  }
  return changed;
}

}  // namespace krongp
