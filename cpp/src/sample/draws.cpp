#include "sample/draws.hpp"

#include "support/session.hpp"

namespace krongp {

double draw_theta(const Evaluation& at, double sigma2, Random& random, Vector& theta,
                  Index output) {
  const double sigma = std::sqrt(sigma2);
  double squares = 0;
  for (double& z : theta) {
    z = sigma * random.normal();
    squares += z * z;
  }
  solve_upper(at.root.data(), theta.size(), theta.data());
  for (Index j = 0; j < theta.size(); ++j)
    theta[j] += output < 0 ? at.theta[j] : at.output_theta(output, j);
  return squares;
}

double draw_given(const Problem& problem, const Evaluation& at, Random& random, Vector& theta) {
  if (problem.outputs) return NAN;
  const auto likelihood = MarginalLikelihood::of_posterior(problem);
  const double sigma2 = draw_variance(likelihood.squares(at.s2), likelihood.freedom, random);
  draw_theta(at, sigma2, random, theta);
  return sigma2;
}

double draw_output(const Problem& problem, const Evaluation& at, Index output, Random& random,
                   Vector& work, double* theta) {
  const auto likelihood = MarginalLikelihood::of_posterior(problem);
  const double sigma2 =
      draw_variance(likelihood.squares(at.output_s2[output], output), likelihood.freedom, random);
  work.resize(problem.mean->size());
  draw_theta(at, sigma2, random, work, output);
  problem.user_theta(work.data(), theta, output);
  return sigma2;
}

Draws::Draws(const Problem& given, Index chain_count, Index draws)
    : problem(given), chains(chain_count), length(draws), tallies(chain_count) {
  const auto allocate = [&](std::vector<double>& values, Index width) {
    const std::size_t size = std::size_t(chains * length * width);
    values.reserve(size);
    while (values.size() < size) {
      checkpoint();
      values.resize(std::min(size, values.size() + (1 << 20)));
    }
  };
  allocate(xi, problem.parameters->xi_size());
  allocate(theta, problem.outputs ? 0 : problem.mean->size());
  allocate(sigma2, !problem.outputs);
  for (auto* values : {&nugget, &log_posterior, &accepted}) allocate(*values, 1);
}

Tally Draws::total() const {
  Tally sum;
  for (const Tally& tally : tallies) {
    sum.proposed += tally.proposed;
    sum.accepted += tally.accepted;
    sum.evaluations += tally.evaluations;
    sum.divergent += tally.divergent;
    sum.attempts += tally.attempts;
    sum.failed += tally.failed;
    sum.near_edge += tally.near_edge;
  }
  return sum;
}

void Draws::record(Index chain, Index draw, const Vector& u, double log_density, double variance,
                   const Vector& coefficients, bool moved) {
  const Index at = chain * length + draw;
  const Parameters& parameters = *problem.parameters;
  parameters.split_unbounded(u, &xi[at * parameters.xi_size()], nugget[at] = problem.nugget);
  log_posterior[at] = log_density - parameters.log_jacobian(u);
  accepted[at] = moved;
  if (problem.outputs) return;
  sigma2[at] = variance;
  problem.user_theta(coefficients.data(), theta.data() + at * coefficients.size());
}

}  // namespace krongp
