#include "ensemble/input_warp.hpp"

namespace krongp {
namespace {

// A smaller bend is none to double precision.
constexpr double kStraight = 1e-15;

double bent(double a, double t) {
  return std::abs(a) < kStraight ? t : std::expm1(a * t) / std::expm1(a);
}

}  // namespace

double InputWarp::apply(Index column, double t) const {
  if (bends.size() == 0) return t;
  const double inside = std::clamp(t, 0.0, 1.0);
  return bent(bends[column], inside) + (t == inside ? 0 : slope(column, t) * (t - inside));
}

double InputWarp::slope(Index column, double t) const {
  const double a = bends.size() == 0 ? 0 : bends[column];
  return std::abs(a) < kStraight ? 1 : a * std::exp(a * std::clamp(t, 0.0, 1.0)) / std::expm1(a);
}

// The closed form cancels near a bend of zero, where every search starts.
double InputWarp::in_bend(Index column, double t) const {
  constexpr double kStep = 1e-5;
  return (bent(bends[column] + kStep, t) - bent(bends[column] - kStep, t)) / (2 * kStep);
}

Matrix InputWarp::applied(Matrix points) const {
  for (Index at = 0; bends.size() > 0 && at < points.size(); ++at)
    points.data()[at] = apply(at % points.cols(), points.data()[at]);
  return points;
}

Ensemble InputWarp::applied(Ensemble runs) const {
  Index first = 0;
  for (Factor& factor : runs.factors) {
    for (std::size_t at = 0; at < factor.points.size(); ++at)
      factor.points[at] = apply(first + Index(at % factor.columns), factor.points[at]);
    first += Index(factor.columns);
  }
  return runs;
}

}  // namespace krongp
