// The maxima of the likelihood (2.5) and of the posterior, at a fixed jitter.
#pragma once

#include "estimate/scoring.hpp"
#include "evaluate/density.hpp"

namespace krongp {

// A maximum less than this far below the highest may hold some per cent of the mass.
constexpr double kNotableFall = 4;

// Two maxima are distinct if the function dips this far between them.
constexpr double kDip = 0.1;

// Stands in for the log prior's curvature until that has been measured: a standard deviation of
// about two in log xi.
constexpr double kPriorCurvature = 0.2;

enum class Starts {
  hints,     // alone
  few,       // with many parameters, and a couple of others; otherwise as the next
  spread,    // and enough others to find the highest maximum
  thorough,  // and enough to find all that hold mass
};

// A function without its value and slope yet, on the parameters' own box.
ObjectiveFunction bounded_by(const Parameters& parameters);

// Sets a point's value and noise, once its gradient is set. False if they are no guide.
bool set_value(const Problem& problem, const Evaluation& at, MarginalLikelihood likelihood,
               Iterate& point);

// Adds the end of a climb to the distinct maxima, which stay in order.
void record(const ObjectiveFunction& objective, const Maximum& found, std::vector<Maximum>& maxima);

// Each returns the distinct maxima found, the highest first; none if nothing can be evaluated.
// `hints` are further starts, tried first.
std::vector<Maximum> maximise_likelihood(Density& density, double tolerance,
                                         const std::vector<Vector>& hints,
                                         Starts starts = Starts::spread);
std::vector<Maximum> maximise_posterior(Density& density, double tolerance,
                                        const std::vector<Vector>& hints,
                                        Starts starts = Starts::spread);

// A parameter of xi that the likelihood drives to zero or infinity, or -1. For an axis that y does
// not depend on at all, zero is the answer, and does not count.
Index unbounded_parameter(const Problem& problem, const Maximum& maximum);

// Sets the value, the gradient and the expected curvature at the point's u.
bool score(Density& density, Evaluation& at, MarginalLikelihood likelihood, Iterate& point);

}  // namespace krongp
