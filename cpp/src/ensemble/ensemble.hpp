// A simulator's runs, and the scales on which they are modelled.
#pragma once

#include "krongp/options.hpp"
#include "linalg/dense.hpp"

namespace krongp {

using Flags = std::vector<bool>;

// Runs on a grid, or scattered as its only factor.
struct Ensemble {
  // Checks the user's runs, and drops scattered ones that failed or are exact copies.
  static Ensemble of(std::vector<Factor> factors, View y, Index outputs, Index& failed);

  Index columns() const;
  Shape shape() const;
  bool ran(Index cell) const { return !std::isnan(y(cell, 0)); }
  Vector column(Index c) const;  // at its own factor's levels
  Matrix points(const Shape& cells) const;

  Ensemble with_levels(Index k, const Shape& levels) const;
  Ensemble with_outputs(const Shape& which) const;

  std::vector<Factor> factors;
  Matrix y;  // (cells, outputs), with a row of NaN where a run failed
};

// t = (x - centre) / unit, or the same of log x. The unit is zero for what never varies. Below its
// knee an input's logarithm goes on along its tangent, so that any point can be predicted.
struct Scale {
  double to_standard(double x) const {
    if (unit == 0) return 0;
    return ((!logged ? x : x < knee ? std::log(knee) + x / knee - 1 : std::log(x)) - centre) / unit;
  }
  // For an output.
  double to_user(double t) const {
    return logged ? std::exp(centre + unit * t) : centre + unit * t;
  }
  // dx / dt at the user's x.
  double slope(double x) const { return logged ? unit * std::max(x, knee) : unit; }

  bool logged;
  double centre, unit;
  double knee = 0;
};

// Inputs run from 0 to 1, and outputs have mean 0 and standard deviation 1.
struct Scaling {
  Scaling(const Ensemble& runs, const Flags& logged_inputs, const Flags& logged_outputs);

  // Without the constant inputs. Inputs are rounded, and if `for_search` so are outputs: a change
  // of units then leaves every bit alone, and with them the path of every search.
  Ensemble standardised(const Ensemble& runs, bool for_search) const;
  // Sets `out` to the inputs that vary, and refuses a point that has no such form.
  void standardise(const double* point, double* out) const;
  Matrix standardised(const MatrixIn& points) const;

  std::vector<Scale> inputs, outputs;
  Shape active;  // the inputs that vary
};

// Whether each output is positive in every run, and varies.
Flags positive_outputs(const Ensemble& runs);

}  // namespace krongp
