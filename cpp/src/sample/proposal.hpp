// The marginal sampler's picture of the posterior: a mixture of Student t's.
#pragma once

#include "sample/start.hpp"

namespace krongp {

// Draws that a chain made, each with the number of steps for which it stayed.
struct Visit {
  Vector u;
  double steps;
};

class Proposal {
 public:
  struct Component {
    double weight;
    Ellipsoid shape;
  };

  explicit Proposal(std::vector<Component> components);
  // One component for each mode.
  explicit Proposal(const std::vector<Mode>& modes);

  const std::vector<Component>& components() const { return components_; }

  void draw(Random& random, Vector& out) const;
  double log_density(const Vector& u) const;

  // The squared distance to the nearest component, in its own standard deviations.
  double distance(const Vector& u) const;

  // The log of the chance that `u` came from component k; the likeliest k; and a draw of k.
  double log_responsibility(Index k, const Vector& u) const;
  Index likeliest(const Vector& u) const;
  Index draw_responsible(const Vector& u, Random& random) const;

  // The mixture moved towards `visits`. With `may_split`, components divide where that fits
  // clearly better, and so come to follow a curved ridge.
  Proposal refitted(const std::vector<Visit>& visits, bool may_split) const;

 private:
  double log_term(Index k, const Vector& u) const;

  std::vector<Component> components_;
  std::vector<double> log_heights_;
};

}  // namespace krongp
