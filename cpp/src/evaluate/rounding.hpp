// Cheap estimates of the rounding error in a log density.
#pragma once

#include "evaluate/evaluator.hpp"
#include "support/dither.hpp"

namespace krongp {

// A log density is trusted if its rounding error is below this: it moves no probability by more
// than a thousandth of itself.
constexpr double kTrustedRounding = 1e-3;

struct Rounding {
  double typical = 0;  // on the high side, for data that the model might have drawn
  double bound = 0;    // for any data; infinite if nothing but rounding may be left

  void operator+=(double error) {
    typical += error;
    bound += error;
  }
};

// Of the determinants and S^2 in a log likelihood. `at` holds the data's members.
Rounding likelihood_rounding(const Problem& problem, const Evaluation& at);

// Of log |X' Sigma^-1 X| / 2.
double mean_rounding(const Problem& problem, const Evaluation& at);

// Of log |G| / 2 for a Gram matrix G. `cancellation` is a vector's squared length over that of its
// part outside the span of the others, and each function gives that vector's share.
inline double rounding_from_vector(const Sensitivity& sensitivity, double cancellation) {
  return 2 * sensitivity.whitening * std::sqrt(cancellation);
}
inline double rounding_from_products(const Sensitivity& sensitivity, double cancellation) {
  return (16 * kRoundoff + sensitivity.holes + sensitivity.products) * cancellation;
}

// An estimate from the computed value says nothing once it is as large as one: the true value
// may then be any amount smaller.
inline double unbounded_from_one(double relative_error) {
  return relative_error < 1 ? relative_error / (1 - relative_error) : INFINITY;
}

}  // namespace krongp
